import { setFlagsFromString } from 'node:v8';

/** Translated code marks its rare paths. V8 before 13 reads those marks only under a flag, which later ones may drop. */
export function enableBranchHints(): void {
  if (parseInt(process.versions.v8) < 13) setFlagsFromString('--experimental-wasm-branch-hinting');
}
