import { setFlagsFromString } from 'node:v8';

/**
 * Turns on the branch hints with which translated code marks its rare paths. V8 before 13 needs a flag for them, which
 * later versions may drop.
 */
export function enableBranchHints(): void {
  if (parseInt(process.versions.v8) < 13) setFlagsFromString('--experimental-wasm-branch-hinting');
}
