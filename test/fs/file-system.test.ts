import fc from 'fast-check';
import { expect, it } from 'vitest';
import { FileSystem } from '../../dist/fs/file-system.js';
import { InodeType, planLayout } from '../../dist/fs/format.js';
import { mount } from '../../dist/fs/mount.js';
import { getTarget } from '../../dist/targets/index.js';
import { treeOf } from '../support/image.js';

const blank = (blocks: number, inodes: number) =>
  FileSystem.blank(planLayout(getTarget().disk, { blocks, inodes, logBlocks: 30 }));

it('gives back every block and inode, whatever was done on a disk that fills up', () => {
  const path = fc
    .array(fc.constantFrom('a', 'b', 'c', '..'), { minLength: 1, maxLength: 3 })
    .map((names) => names.join('/'));
  const step = fc.tuple(fc.constantFrom('file', 'directory', 'link', 'unlink', 'hold'), path, path, fc.nat(20_000));
  const check = (steps: [string, string, string, number][]) => {
    const fs = blank(80, 10);
    const before = [fs.disk.countFree(), fs.countFreeInodes()];
    const held = [];
    for (const [action, name, other, size] of steps) {
      const [place, existing] = [fs.placeOf(name), fs.find(other)];
      if (!place) continue;
      if (action === 'file') fs.create(place, InodeType.file)?.write(0, new Uint8Array(size));
      if (action === 'directory') fs.create(place, InodeType.directory);
      if (action === 'link' && existing) fs.link(place, existing);
      if (action === 'unlink') fs.unlink(place);
      if (action === 'hold' && existing) held.push(fs.hold(existing));
    }
    for (const name of Object.keys(treeOf(fs)).reverse()) expect(fs.unlink(fs.placeOf(name))).toBe(true);
    for (const inode of held) fs.release(inode);
    expect([fs.disk.countFree(), fs.countFreeInodes(), fs.root.links]).toEqual([...before, 1]);
  };
  fc.assert(fc.property(fc.array(step, { maxLength: 80, size: 'max' }), check), { numRuns: 300 });
});

it('finishes a committed transaction when it mounts', () => {
  const fs = blank(100, 10);
  fs.create(fs.placeOf('f'), InodeType.file).write(0, Buffer.from('old'));
  const { disk } = fs;
  const header = disk.layout.logStart * 512;
  disk.view.setUint32(header, 1, true);
  disk.view.setUint32(header + 4, disk.layout.dataStart + 1, true);
  disk.block(disk.layout.logStart + 1).set(Buffer.from('new'));
  expect(treeOf(mount(disk.bytes, 'image').fs)).toEqual({ f: 'new' });
  expect(disk.view.getUint32(header, true)).toBe(0);
});
