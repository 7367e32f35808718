export { inspect, type InspectOptions } from './inspect.js';
export type { InspectReport } from './report.js';
export { drawInspection } from './svg.js';
export { formatInspection } from './text.js';
