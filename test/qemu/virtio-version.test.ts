import { expect, it } from 'vitest';
import { boot } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { folder, has } from '../support/host.js';

/** Finds its disk through a variable, and powers off with a failure unless the disk has the version. */
const sourceFor = (version: number) => `
volatile unsigned *volatile disk = (unsigned *)0x10001000;
char stack[256];
asm(".section .text.start, \\"ax\\"\\n.globl start\\nstart: la sp, stack + 256\\nj main\\n.text");
void main(void) {
  int fits = disk[1] == ${version};
  if (fits) disk[0x70 / 4] = 1;
  for (;;) *(volatile unsigned *)0x100000 = fits ? 0x5555 : 0x23333;
}`;

it.runIf(has('qemu-system-riscv64')).each([1, 2])(
  'QEMU gives version %i to a kernel that computes the address',
  async (version) => {
    const [kernel, image] = [
      await tinyKernel({ source: sourceFor(version) }),
      folder({ disk: new Uint8Array(4096) })('disk'),
    ];
    expect((await boot({ kernel, image, engine: 'qemu' })).outcome).toBe('finished');
  },
);
