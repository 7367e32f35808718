import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { parseKernel } from '../../dist/core/kernel-file.js';
import { boot } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { folder, has, inProject } from '../support/host.js';

const assembled = (code: string) =>
  tinyKernel({
    target: 'x86',
    source: `asm(${JSON.stringify(`.long 0x1badb002, 0, -0x1badb002\n.globl start\nstart: ${code}`)});`,
  });

/** Enters long mode, prints a character that only 64-bit code can compute, and powers off. */
const stub = await assembled(`
  movl $0x2003, 0x1000; movl $0x3003, 0x2000; movl $0x83, 0x3000
  mov $0x1000, %eax; mov %eax, %cr3; mov $0x20, %eax; mov %eax, %cr4
  mov $0xc0000080, %ecx; rdmsr; bts $8, %eax; wrmsr
  mov $0x80000011, %eax; mov %eax, %cr0
  lgdt pointer; ljmp $8, $wide
  wide: .byte 0x48, 0xb8; .quad 0x5100000000; .byte 0x48, 0xc1, 0xe8, 32
  mov $0x3f8, %dx; out %al, %dx
  mov $0x604, %dx; mov $0x2000, %ax; out %ax, %dx; 1: jmp 1b
  table: .quad 0, 0x0020980000000000
  pointer: .word 15; .long table`);

/** The headers of an x86-64 executable, with one segment at an address. */
function elf64(address: bigint) {
  const bytes = Buffer.alloc(128);
  bytes.write('\x7fELF\x02\x01\x01', 'latin1');
  for (const [at, value] of [
    [16, 2],
    [18, 62],
    [32, 64],
    [54, 56],
    [56, 1],
    [64, 1],
  ])
    bytes.writeUInt16LE(value, at);
  for (const at of [24, 80, 88]) bytes.writeBigUInt64LE(address, at);
  return bytes;
}
const bootDisk = (kernel) => Buffer.concat([Buffer.alloc(510), Buffer.of(0x55, 0xaa), kernel]);
const REFUSAL = /this kernel is 64-bit[^]*--engine qemu/;

describe('a 64-bit kernel', () => {
  const high = elf64(0xffff_ffff_8010_0000n);
  const at = folder({
    elf: high,
    disk: bootDisk(high),
    stub: readFileSync(stub),
    stubDisk: bootDisk(readFileSync(stub)),
  });

  it.each(['elf', 'disk', 'stub', 'stubDisk'])('is refused by the built-in machine: %s', async (name) => {
    const { message, remedy, exitCode } = await boot({ kernel: at(name) }).catch((error) => error);
    expect([exitCode, `${message} ${remedy}`]).toEqual([2, expect.stringMatching(REFUSAL)]);
  });

  it.each([[[]], [['-cpu', 'qemu64,+rdtscp', '-device', 'intel-iommu']]])(
    'is refused by xv6-qemu, with %j',
    async (more) => {
      const args = [inProject('bin/qemu.js'), '-nographic', ...more, '-drive', `file=${at('disk')},index=0,format=raw`];
      expect((await execa(process.execPath, args, { reject: false, input: '' })).stderr).toMatch(REFUSAL);
    },
  );

  it('is told from a 32-bit kernel that uses EFER, and from a program', async () => {
    const isLongMode = async (code) => parseKernel(readFileSync(await assembled(code)), 'kernel').isLongMode;
    expect(await isLongMode('mov $0xc0000080, %ecx; rdmsr; or $0x800, %eax; wrmsr')).toBeUndefined();
    expect(await isLongMode('push $0xc0000080; call start; .quad 0x00af9a000000ffff')).toBe(true);
    expect(() => parseKernel(elf64(0x40_0000n), 'program')).toThrow('no xv6 runs on');
  });

  it.runIf(has('qemu-system-x86_64'))('runs on QEMU, if QEMU can load it', async () => {
    expect(await boot({ kernel: stub, engine: 'qemu' })).toMatchObject({ outcome: 'finished', output: 'Q' });
    await expect(boot({ kernel: at('elf'), engine: 'qemu' })).rejects.toThrow('no Multiboot header');
  });
});
