import { expect, it } from 'vitest';
import { outputOf } from '../../dist/toolchain/gnu.js';

it('tells a tool that fails from one that does not answer in time', async () => {
  expect(await outputOf([process.execPath, '-e', 'process.exit(1)'])).toBeUndefined();
  await expect(outputOf([process.execPath, '-e', 'setInterval(() => {}, 1000)'], 0.2)).rejects.toMatchObject({
    exitCode: 3,
    message: expect.stringContaining('did not answer within 0.2 seconds'),
  });
});
