import { InputError } from '../errors.js';
import { printable } from '../text.js';

/** Reads DNS records of the form NAME=ADDRESS. Each text may hold several, between commas or spaces. */
export function parseRecords(texts: readonly string[]): Record<string, string[]> {
  const records = new Map<string, string[]>();
  for (const record of texts.flatMap((text) => text.split(/[\s,]+/)).filter(Boolean)) {
    const [, name, address] = /^([^=]+)=([^=]+)$/.exec(record) ?? [];
    if (name === undefined)
      throw new InputError(
        `"${printable(record)}" is not a DNS record`,
        'Give NAME=ADDRESS, as in example.com=192.0.2.1.',
      );
    records.set(name, [...(records.get(name) ?? []), address]);
  }
  return Object.fromEntries(records);
}
