/** Each format of a report, and how the name of its file ends. */
export const EXTENSIONS = {
  pretty: 'txt',
  json: 'json',
  junit: 'xml',
  tap: 'tap',
  gradescope: 'gradescope',
  markdown: 'md',
} as const;

export type Format = keyof typeof EXTENSIONS;
export const FORMATS = Object.keys(EXTENSIONS) as Format[];
