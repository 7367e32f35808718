import picomatch from 'picomatch';

/**
 * Returns a function that tests paths against glob patterns, by the rules of .gitignore. A pattern that has no slash
 * before its end matches at any depth, a folder stands for all that is in it, `!` negates, and the last match decides.
 */
export function matcherOf(patterns: readonly string[]): (path: string) => boolean {
  const rules = patterns.flatMap((pattern) => {
    const glob = pattern.replace(/^!|\/+$/g, '');
    const anchored = glob.includes('/') ? glob.replace(/^\.?\//, '') : `**/${glob}`;
    if (glob === '' || anchored === '') return [];
    return { isNegated: pattern.startsWith('!'), matches: picomatch([anchored, `${anchored}/**`], { dot: true }) };
  });
  return (path) => rules.findLast(({ matches }) => matches(path))?.isNegated === false;
}
