import { expect, it } from 'vitest';
import { Disk } from '../../../dist/emulator/devices/disk.js';
import { memoryDrive, SECTOR_BYTES } from '../../../dist/emulator/devices/drive.js';
import { Random } from '../../support/random.js';

const SECTORS = 400;

it('a disk behaves as a plain array does, through random writes, snapshots and restores', () => {
  const random = new Random(0);
  const original = Buffer.from(Array.from({ length: SECTORS * SECTOR_BYTES }, () => random.word()));
  const base = Buffer.from(original);
  const disk = new Disk(memoryDrive(base));
  let model = Buffer.from(original);
  const history = [{ snapshot: disk.save(), model: original }];
  const randomRange = () => [random.below(SECTORS - 8) * SECTOR_BYTES, (1 + random.below(8)) * SECTOR_BYTES];

  for (let i = 0; i < 500; i++) {
    if (random.oneIn(10)) history.push({ snapshot: disk.save(), model: Buffer.from(model) });
    if (random.oneIn(20)) {
      const earlier = random.pick(history);
      disk.restore(earlier.snapshot);
      model = Buffer.from(earlier.model);
    }
    const [offset, length] = randomRange();
    const bytes = Buffer.alloc(length, i);
    disk.write(offset, bytes);
    model.set(bytes, offset);
    bytes.fill(0);

    const [read, patched] = [Buffer.alloc(model.length), Buffer.from(original)];
    disk.read(0, read);
    for (const sector of disk.writtenSectors()) patched.set(sector.bytes, sector.offset);
    expect([read.equals(model), patched.equals(model)]).toEqual([true, true]);
    const [start, part] = [Math.max(0, offset + random.below(1200) - 600), Buffer.alloc(random.below(300))];
    disk.read(start, part);
    expect(part.equals(model.subarray(start, start + part.length))).toBe(true);
  }
  expect(base.equals(original)).toBe(true);
});

it('a snapshot neither reads the drive nor copies unchanged sectors', () => {
  const refuse = () => expect.unreachable();
  const disk = new Disk({ byteLength: 200 << 20, read: refuse, write: refuse });
  for (const offset of [100 << 20, 0]) disk.write(offset, new Uint8Array(SECTOR_BYTES));
  const [first, [, far]] = [disk.save(), disk.writtenSectors()];
  disk.write(SECTOR_BYTES, new Uint8Array(SECTOR_BYTES));
  expect(disk.writtenSectors().map(({ offset }) => offset)).toEqual([0, SECTOR_BYTES, 100 << 20]);
  disk.restore(first);
  expect(disk.writtenSectors()[1].bytes).toBe(far.bytes);
  expect(disk.writeCount).toBe(2);
});
