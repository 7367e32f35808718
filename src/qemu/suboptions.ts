// Parses the values of QEMU's options.

/** Thrown when an option's value asks for a feature that we do not have. The message names the feature. */
export class UnsupportedOption extends Error {}

export function requireMatch(value: string, pattern: RegExp, what = ''): string {
  if (!pattern.test(value)) throw new UnsupportedOption(what);
  return value;
}

/** Splits suboptions at commas. Two commas stand for a literal comma. */
export const splitSuboptions = (text: string): string[] =>
  (text.match(/(?:[^,]|,,)+/g) ?? []).map((item) => item.replaceAll(',,', ','));

/**
 * Parses suboptions such as "a,key=b". `known` has a pattern for each key's value, and the name of its first key may be
 * left out.
 */
export function parseSuboptions<Key extends string>(
  text: string,
  known: Record<Key, RegExp>,
): Partial<Record<Key, string>> {
  const pairs = splitSuboptions(text).map((item, i) => {
    const [, key = i === 0 ? Object.keys(known)[0] : '', value] = /^(?:([^=]*)=)?(.*)$/s.exec(item) ?? [];
    if (!Object.hasOwn(known, key)) throw new UnsupportedOption(item);
    return [key, requireMatch(value, known[key as Key], item)];
  });
  return Object.fromEntries(pairs);
}
