export type { Problem, ProblemCode } from '../fs/check/problems.js';
export type { FileLayout } from '../fs/format.js';
export { type CheckReport, fsCheck } from './check.js';
export { type EditReport, fsMkdir, fsPut, fsRemove, type PutOptions } from './edit.js';
export { type ExportOptions, fsExport } from './export.js';
export { fsGet, type GetOptions, type GetReport } from './get.js';
export { fsInfo, type ImageInfo } from './info.js';
export type { ImageOptions } from './open.js';
export { fsCat, fsList, type ListedFile, type ListOptions } from './read.js';
