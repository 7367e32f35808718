import { basename } from 'node:path';

export const isCSource = (path: string): boolean => /\.c$/i.test(path);

/** As stock xv6 names a program on the host: `_hello` for hello.c. */
export const programName = (source: string): string => `_${basename(source).replace(/^_(?=.)|\.c$/gi, '')}`;
