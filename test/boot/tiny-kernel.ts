import { execa } from 'execa';
import { TARGETS } from '../../dist/targets/index.js';
import { findToolchain } from '../../dist/toolchain/toolchain.js';
import { folder, inProject } from '../support/host.js';

const START = { riscv: '0x80000000', x86: '0x100000' };
const layoutAt = (start) => `ENTRY(start)
SECTIONS { . = ${start}; .text : { *(.text.start) *(.text*) } .rodata : { *(.*rodata*) } .data : { *(.*data*) } .bss : { *(.*bss*) } }`;

/** Builds tiny-kernel.c, or another source, and returns the kernel's path. `isXv6` gives it xv6's first message. */
export async function tinyKernel({
  flags = [],
  strip = false,
  isXv6 = false,
  source = undefined,
  target = 'riscv',
} = {}) {
  const at = folder({ 'kernel.ld': layoutAt(START[target]), ...(source && { 'other.c': source }) });
  const { compile, link } = findToolchain(TARGETS[target]);
  const tool = ([program, ...first], ...args) => execa(program, [...first, ...args], { cwd: at() });
  const banner = `-DBANNER="${isXv6 ? 'xv6' : 'a tiny'} kernel is booting"`;
  const options = [...TARGETS[target].architecture.compilerFlags, '-O1', '-ffreestanding', banner, ...flags];
  await tool(compile, ...options, '-c', source ? 'other.c' : inProject('test/boot/tiny-kernel.c'), '-o', 'kernel.o');
  await tool(link, '-T', 'kernel.ld', ...(strip ? ['-s'] : []), 'kernel.o', '-o', 'kernel');
  return at('kernel');
}
