import { chmodSync, readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { readKernel } from '../../../dist/boot/real-kernel.js';
import { findBuiltTree } from '../../../dist/boot/tree.js';
import { Clock } from '../../../dist/emulator/devices/clock.js';
import { ApicBus, LocalApic, Register } from '../../../dist/emulator/devices/local-apic.js';
import { PcMachine } from '../../../dist/emulator/machine/pc.js';
import { boot, mkfs } from '../../../dist/index.js';
import { cli, folder, has, shipped } from '../../support/host.js';
import { SEED } from '../../support/random.js';
import { bootSector, buildGuest } from '../cpu/x86/pc.js';

const endingIn = (ENDING: string) => boot({ kernel: buildGuest('ending', { ENDING }), memory: 4 });

describe('a run stops at once, and says why,', () => {
  it.each([
    [
      'mov $0x200000, %eax; mov %eax, %cr3; mov $0x80000011, %eax; mov %eax, %cr0',
      /^CPU 0 had a triple fault: page fault at pc (0x10\w+) \(reading \1\), then page fault \(reading \w+\), then double fault, then page/,
    ],
    [
      'push $0; push $0; lidt (%esp); movl $0x40040, 0xfee00300; sti',
      /triple fault: interrupt 64 at pc \w+, then general protection fault \(IDT entry 64\), then .*entry 13.*double fault/,
    ],
    [
      'movw $0x0b0f, stubs + 6 * 16; mov $0x300000, %esp; ud2',
      /faults for ever: invalid opcode at pc \w+, then invalid opcode .* again and again/,
    ],
    ['mov $0x12345678, %eax; jmp *%eax', /runs code at 0x12345678, where there is no RAM/],
    ['mov $0x20, %eax; mov %eax, %cr4', /turns on PAE paging at pc \w+, which the built-in machine does not have/],
    ['push $0x4000; popf; iret', /switches tasks/],
  ])('after %s', async (code, reason) => {
    expect(await endingIn(code)).toMatchObject({ outcome: 'panic', reason: expect.stringMatching(reason) });
  });

  it('after a call that the BIOS does not serve, unless the call can fail', async () => {
    const { reason, notices } = await boot({ kernel: bootSector('mov $0xc000, %ax; int $0x15; jnc .; int $0x16') });
    expect(notices).toEqual([expect.stringContaining('int 0x15 with ax 0xc000, before pc 0x7c05')]);
    expect(reason).toMatch(/int 0x16 with ax 0x8600, before pc 0x7c09.*--engine qemu/);
    expect((await boot({ kernel: bootSector('int $0x21') })).reason).toContain('leaves interrupt 0x21 to the BIOS');
  });

  it.each(['cli; hlt', '2: jmp 2b', '2: in $0x64, %al; jmp 2b'])('when nothing can end %s', async (code) => {
    expect((await boot({ kernel: bootSector(code) })).outcome).toBe('deadlock');
  });
});

it('finds CPUs idle whose lock records who took it last', async () => {
  const kernel = buildGuest('cpus', { CPUS: 3, LOCKED: 1, IDLE: 1 });
  const { outcome, instructions } = await boot({ kernel, cpus: 3, memory: 4, timeout: 2 });
  expect(outcome).toBe('deadlock');
  expect(instructions).toBeLessThan(5e6);
});

it('keeps an interrupt for a CPU that has yet to start, but not for one that starts again', () => {
  const [INIT, ENABLE] = [0xc500, 0x1ff];
  const apic = new LocalApic(1, new Clock(), new ApicBus(), { wake() {}, init() {} });
  const afterInit = [0, 1].map(() => {
    apic.receive(0x2e);
    apic.receive(INIT);
    apic.store(Register.SVR, 4, ENABLE);
    return apic.hasPendingVector;
  });
  expect(afterInit).toEqual([true, false]);
});

it('names an instruction that the CPU lacks', async () => {
  expect((await endingIn('daa')).notices).toEqual([expect.stringContaining('the instruction daa')]);
});

it('starts the CMOS clock at a fixed date', async () => {
  const read = (index: number) => `mov $${index}, %al; out %al, $0x70; in $0x71, %al; out %al, %dx;`;
  const kernel = bootSector(
    `mov $0x3f8, %dx; ${[0x32, 9, 8, 7, 6, 4, 2, 0].map(read).join('')} mov $0, %al; out %al, $0xf4`,
  );
  expect(Buffer.from((await boot({ kernel })).output).toString('hex')).toBe('2025010104000000');
});

describe('the seed decides how CPUs interleave', async () => {
  const { image } = await readKernel(buildGuest('cpus', { CPUS: 3, LOCKED: 0 }));

  function race(seed: number, step = 1e6) {
    const machine = new PcMachine({ kernel: image, cpus: 3, seed, memoryBytes: 4 << 20 });
    for (let event; event?.kind !== 'halt' && machine.now < 1e9;) {
      event = machine.run(machine.now + step);
      if (event.kind === 'idle') machine.skipTo(event.until);
    }
    return {
      output: Buffer.from(machine.serial.takeOutput()).toString(),
      instructions: machine.instructions,
      now: machine.now,
    };
  }

  it('so that a missing lock shows under some seed', () => {
    const outputs = Array.from({ length: 8 }, (_, i) => race(100 * SEED + i).output);
    expect(outputs.join()).toContain('WRONG, expected 0x2328');
    expect(new Set(outputs).size).toBeGreaterThan(4);
  });

  it('so that runs with one seed are identical, wherever the host pauses them', () => {
    const [first, ...others] = [1e6, 1e9, 9973, 1000, 100].map((step) => race(SEED, step));
    expect(first.output).toMatch(/passed|failed/);
    for (const other of others) expect(other).toEqual(first);
  });
});

describe('the kernel of a PC', () => {
  const sector = readFileSync(bootSector('mov $0, %al; out %al, $0xf4'));
  const elf = readFileSync(buildGuest('ending', { ENDING: 'nop' }));

  it('is the boot disk of a tree, and has the symbols of the ELF file inside', async () => {
    const at = folder({ 'xv6.img': Buffer.concat([sector, elf]), kernel: elf });
    const { kernel } = await findBuiltTree(at());
    expect(kernel).toBe(at('xv6.img'));
    expect((await readKernel(kernel)).elf.symbols.map(({ name }) => name)).toContain('load_tables');
  });

  it('takes its target from the disk', async () => {
    const at = folder({ sector });
    await mkfs({ image: at('fs.img'), target: 'x86-2009', inputs: [at('sector')] });
    expect(await boot({ kernel: at('sector'), image: at('fs.img') })).toMatchObject({
      outcome: 'finished',
      target: 'x86-2009',
    });
  });

  it('is neither a program nor for RISC-V', async () => {
    await expect(boot({ kernel: shipped('cat') })).rejects.toThrow(
      /is not a kernel: it starts at .* 0x100000 or above/,
    );
    await expect(boot({ kernel: folder({ sector })('sector'), target: 'riscv' })).rejects.toThrow(
      "is a PC's boot disk, not for riscv",
    );
  });

  it.runIf(has('qemu-system-i386'))('needs a Multiboot header on QEMU', async () => {
    const bare = Buffer.from(elf);
    bare.writeUInt32LE(0, bare.indexOf('02b0ad1b', 0, 'hex'));
    await expect(boot({ kernel: folder({ bare })('bare'), engine: 'qemu' })).rejects.toThrow('has no Multiboot header');
  });
});

it('ends a QEMU that hangs after the guest has powered off', async () => {
  const at = folder({
    'qemu-system-i386': `#!/bin/sh
[ "$1" = --version ] && exec echo QEMU emulator version 7.2.0
read question <&3; echo '{"return": {}}' >&3
echo '{"event": "SHUTDOWN", "data": {"guest": true, "reason": "guest-shutdown"}}' >&3
exec sleep 100`,
  });
  chmodSync(at('qemu-system-i386'), 0o755);
  const { stdout } = await cli(['boot', '--kernel', bootSector('hlt'), '--engine', 'qemu', '--json'], {
    env: { PATH: `${at()}:${process.env.PATH}` },
  });
  expect(JSON.parse(stdout).outcome).toBe('finished');
});
