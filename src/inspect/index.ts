export { inspect, type InspectOptions } from './inspect.js';
export type { InspectReport } from '../core/inspect/report.js';
export { drawInspection } from '../core/inspect/svg.js';
export { formatInspection } from '../core/inspect/text.js';
