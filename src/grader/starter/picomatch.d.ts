// The package has no types of its own. These cover what patterns.ts uses.
declare module 'picomatch' {
  export default function picomatch(globs: string[], options: { dot: boolean }): (path: string) => boolean;
}
