import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { boot } from '../../../../dist/index.js';
import { folder, has, inProject } from '../../../support/host.js';
import { buildBootDisk, buildGuest } from './pc.js';

const SECTOR = 512;
const disk = Buffer.from(Uint32Array.from({ length: 8 * SECTOR }, (_, i) => 4 * i).buffer);
const diskAfterwards = Buffer.from(disk);
for (const sector of [10, 20, 31]) disk.copy(diskAfterwards, sector * SECTOR, 3 * SECTOR, 5 * SECTOR);
diskAfterwards.write('4848cdff', 31 * SECTOR, 'hex');

interface Guest {
  macros?: Record<string, number | string>;
  cpus?: number;
  disk?: Buffer;
  input?: string;
  outcome?: string;
  /** Unless this is given, the guest must say that all of its own checks passed. */
  prints?: string;
  leaves?: Buffer;
  /** QEMU is no oracle for it. */
  isOursAlone?: boolean;
}

const ending = (ENDING: string, outcome: string, more?: Guest): [string, Guest] => [
  'ending',
  { macros: { ENDING }, prints: 'still on\n', outcome, ...more },
];
const out = (port: number, value: number, from = 'al') => `mov $${port}, %dx; mov $${value}, %ax; out %${from}, %dx`;

const GUESTS: [about: string, name: string, Guest?][] = [
  [
    'real mode and the ways out of it',
    'modes.S',
    { prints: '0080 5555 beef 0000 beef 07c1 1234 beef 0a20 1234 0001 600d ' },
  ],
  ['traps and rings', 'traps'],
  ['segments', 'segments'],
  ['the limits of segments', 'limits', { isOursAlone: true }],
  ['paging', 'paging'],
  ['the x87', 'fpu'],
  ['the x87, where QEMU differs from the manual', 'fpu', { macros: { BEYOND_QEMU: 1 }, isOursAlone: true }],
  ['the APICs', 'apic'],
  ['the chipset', 'chipset', { disk }],
  ['the disk', 'disk', { disk, leaves: diskAfterwards }],
  ["the disk's latency", 'disk', { disk, leaves: diskAfterwards, macros: { TIMED: 1 }, isOursAlone: true }],
  ['the UART', 'uart', { input: `one\n${'long '.repeat(20)}\n`, prints: `ONE\n${'LONG '.repeat(20)}\npassed\n` }],
  ['2 CPUs', 'cpus', { cpus: 2, macros: { CPUS: 2, LOCKED: 1 } }],
  ['8 CPUs', 'cpus', { cpus: 8, macros: { CPUS: 8, LOCKED: 1 } }],
  ["an old QEMU's power-off port", ...ending(out(0xb004, 0x2000, 'ax'), 'finished', { isOursAlone: true })],
  ['the exit port', ...ending(out(0xf4, 0), 'finished')],
  ['the exit port, with a code', ...ending(out(0x501, 3), 'failed')],
  ['a reset', ...ending(out(0x64, 0xfe), 'finished')],
  ['a triple fault', ...ending('push $0; push $0; lidt (%esp); ud2', 'panic')],
];

const hasQemu = has('qemu-system-i386');

async function runOn(engine: string, kernel: string, { cpus, disk, input }: Guest) {
  const image = disk && folder({ disk })('disk');
  const { output, outcome } = await boot({
    engine,
    kernel,
    image,
    save: Boolean(disk),
    cpus,
    input,
    memory: 32,
    timeout: 60,
  });
  return { output, outcome, disk: image && readFileSync(image, 'hex') };
}

describe.each(GUESTS.map(([about, name, guest = {}]) => ({ about, name, guest })))('$about', ({ name, guest }) => {
  const { macros, outcome = 'finished', prints = '\npassed\n', leaves = guest.disk } = guest;
  let path: string;
  let ours: Awaited<ReturnType<typeof runOn>>;

  beforeAll(async () => {
    path = name.endsWith('.S')
      ? buildBootDisk(inProject(`test/emulator/cpu/x86/guests/${name}`))
      : buildGuest(name, macros);
    ours = await runOn('builtin', path, guest);
  });

  it(`is as ${name} expects`, () => {
    expect(ours.output.match(/.*WRONG.*/g) ?? []).toEqual([]);
    expect(ours).toEqual({ output: expect.stringContaining(prints), outcome, disk: leaves?.toString('hex') });
  });

  it.runIf(hasQemu && !guest.isOursAlone)('is as on QEMU', async () => {
    expect(await runOn('qemu', path, guest)).toEqual(ours);
  });
});
