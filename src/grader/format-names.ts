/** The file extension of each report format. */
export const EXTENSIONS = {
  pretty: 'txt',
  json: 'json',
  junit: 'xml',
  tap: 'tap',
  gradescope: 'gradescope',
  markdown: 'md',
  classroom50: 'classroom50',
} as const;

export type Format = keyof typeof EXTENSIONS;
export const FORMATS = Object.keys(EXTENSIONS) as Format[];
