import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { boot } from '../../../../dist/index.js';
import { folder, has } from '../../../support/host.js';
import { SEED } from '../../../support/random.js';
import { buildGuest, onOurs, onQemu, type Setup } from './bare.js';

const MODERN_VIRTIO = '-global virtio-mmio.force-legacy=false';
const SECTOR = 512;
const disk = Buffer.from(Uint32Array.from({ length: 16 * SECTOR }, (_, i) => 4 * i).buffer);
const diskAfterwards = Buffer.from(disk)
  .fill(0xab, 10 * SECTOR, 14 * SECTOR)
  .fill(0, 20 * SECTOR, 21 * SECTOR);
// addi a0, a0, 2; ret
diskAfterwards.write('1305250067800000', 20 * SECTOR, 'hex');

const everyByte = String.fromCharCode(...Array(256).keys()).replace('\n', '');
const lines = ['polled, and longer than the FIFO\n', `${everyByte.repeat(3)}\n`, `${'read late '.repeat(20)}\n`];
const answers = lines.map((line) => `$ ${line.replace(/[a-z]/g, (letter) => letter.toUpperCase())}`);

interface Guest extends Setup {
  macros?: Record<string, number>;
  outcome?: string;
  /** Unless this is given, the guest must say that all of its own checks passed. */
  prints?: string[];
  leaves?: Buffer;
}

const GUESTS: [about: string, name: string, Guest?][] = [
  ['traps', 'traps'],
  ['CSRs', 'csrs'],
  ['paging', 'paging'],
  ['crossing pages', 'crossing'],
  ['PMP', 'pmp'],
  ['interrupts and timers', 'interrupts'],
  ['the PLIC', 'plic', { cpus: 2, disk, macros: { VERSION: 1 } }],
  ['the UART', 'uart', { lines, prints: ['one at a time\n', ...answers, '\npassed\n'] }],
  ['virtio-mmio version 1', 'disk', { disk, macros: { VERSION: 1 }, leaves: diskAfterwards }],
  ['virtio-mmio version 2', 'disk', { disk, macros: { VERSION: 2 }, qemuFlags: MODERN_VIRTIO, leaves: diskAfterwards }],
  ['powering off', 'power', { macros: { COMMAND: 0x5555 }, prints: ['still on\n'] }],
  ['powering off as failed', 'power', { macros: { COMMAND: 0x73333 }, prints: ['still on\n'], outcome: 'failed' }],
  ['2 harts', 'harts', { cpus: 2, macros: { HARTS: 2 } }],
  ['8 harts', 'harts', { cpus: 8, macros: { HARTS: 8 } }],
  ['self-modifying code', 'self-modifying'],
  ['calls in hot loops', 'hot-calls'],
  ['hot fill and copy loops', 'hot-bytes'],
  ['pages that were only filled', 'filled', { disk, macros: { VERSION: 1 } }],
  ['random changes to hot code and its tables', 'shuffling', { macros: { SEED } }],
  ['counting instructions', 'counting', { qemuFlags: '-icount shift=0' }],
];

const hasQemu = has('qemu-system-riscv64');

describe.each(GUESTS.map(([about, name, guest = {}]) => ({ about, name, guest })))('$about', ({ name, guest }) => {
  const { macros, outcome = 'finished', prints = ['\npassed\n'], leaves = guest.disk } = guest;
  let path: string;
  let ours: ReturnType<typeof onOurs>;

  beforeAll(() => {
    path = buildGuest(name, macros);
    ours = onOurs(path, guest);
  });

  it(`is as ${name}.c expects`, () => {
    expect(ours.output.match(/.*WRONG.*/g) ?? []).toEqual([]);
    for (const text of prints) expect(ours.output).toContain(text);
    expect(ours.outcome).toBe(outcome);
    expect(ours.disk?.toString('hex')).toBe(leaves?.toString('hex'));
  });

  it.runIf(hasQemu)('is as on QEMU', async () => {
    const theirs = await onQemu(path, guest);
    expect(ours.output).toBe(theirs.output);
    expect(ours.outcome).toBe(theirs.outcome);
    expect(ours.disk?.toString('hex')).toBe(theirs.disk?.toString('hex'));
  });
});

describe.each(['builtin', 'qemu'] as const)('boot, on the engine %s', (engine) => {
  it.runIf(engine === 'builtin' || hasQemu).each([1, 2])(
    'finds that a guest needs virtio-mmio version %i',
    async (VERSION) => {
      const image = folder({ 'disk.img': disk })('disk.img');
      const result = await boot({ kernel: buildGuest('disk', { VERSION }), image, engine, save: true, timeout: 60 });
      expect(result).toMatchObject({ outcome: 'finished', output: expect.stringContaining('\npassed\n') });
      expect(readFileSync(image).equals(diskAfterwards)).toBe(true);
    },
  );
});
