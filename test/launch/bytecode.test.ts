import { execFileSync } from 'node:child_process';
import { expect, it } from 'vitest';
import { inProject } from '../support/host.js';

it('the command line starts from its saved bytecode', () => {
  const code = "import('./dist/launch/launch.js').then(({ script }) => console.log(String(script.cachedDataRejected)))";
  expect(execFileSync(process.execPath, ['-e', code], { cwd: inProject(''), encoding: 'utf8' })).toBe('false\n');
});
