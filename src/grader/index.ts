export type { Format } from './format-names.js';
export { type FormatOptions, formatReport } from './formats.js';
export { grade, type GradeOptions, type Progress } from './grade.js';
export type { GradeReport, Score } from './gradebook.js';
export { UnreadableError } from './handin/unreadable.js';
export { init, type InitOptions, type InitReport } from './init.js';
export { merge, type MergeOptions } from './merge.js';
export type { TestReport, TestResult, Verdict } from './report.js';
export { test, type TestOptions, watch } from './test.js';
