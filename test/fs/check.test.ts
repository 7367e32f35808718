import { readFileSync } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { checkImage, repairDisk } from '../../dist/fs/check/check.js';
import { RULES } from '../../dist/fs/check/problems.js';
import { addEntry, removeEntry } from '../../dist/fs/directory.js';
import { Disk } from '../../dist/fs/disk.js';
import { FileSystem } from '../../dist/fs/file-system.js';
import { inodesInUse } from '../../dist/fs/inode.js';
import { fsCheck, fsExport, fsGet, fsInfo, fsList, fsMkdir, fsRemove, Xv6Error } from '../../dist/index.js';
import { cli, folder } from '../support/host.js';
import { open, treeOf } from '../support/image.js';
import { Random } from '../support/random.js';
import { blank, KINDS, mkdir, pattern, sample, saved, setEntry, setWord, wordAt, write } from './sample.js';

const original = treeOf(sample());
const numberOf = (path: string) => sample().find(path).number;
const blockOf = (path: string, index = 0) => sample().find(path).probe(index);
const tableOf = (fs, path: string) => wordAt(fs, fs.find(path).slot(12)) * 1024;
const setSlot = (fs, path: string, slot: number, block: number) => setWord(fs, fs.find(path).slot(slot), block);
const about = (path: string) => ({ path, inode: numberOf(path) });
const blanked = (path: string, index: number, count = 1) => ({
  [path]: Buffer.from(original[path], 'latin1')
    .fill(0, index * 1024, (index + count) * 1024)
    .toString('latin1'),
});
const withBlock = (text: string, index: number, block: string) =>
  text.slice(0, index * 1024) + block + text.slice((index + 1) * 1024);
const found = (path: string) => `lost_found/inode${numberOf(path)}`;
const movedB = { 'a/b': undefined, 'a/b/deep': undefined, lost_found: '/', [found('a/b')]: '/' };

/** The defect, how to cause it, the problem that reports it, and how the repaired tree differs from the sound one. */
const DEFECTS: [string, (fs) => unknown, object, object?][] = [
  ['an inode of no valid type', (fs) => (fs.find('small').type = 999), { code: 'bad-type', ...about('/small') }],
  ['a directory of an unknown type', (fs) => (fs.find('a').type = 5), { code: 'bad-type', ...about('/a') }],
  ['a file marked as a directory', (fs) => (fs.find('large').type = 1), { code: 'bad-type', ...about('/large') }],
  [
    'a direct address past the disk',
    (fs) => setSlot(fs, 'large', 3, 600),
    { code: 'bad-direct-address', ...about('/large'), block: 600 },
    blanked('large', 3),
  ],
  [
    'an indirect block among the inodes',
    (fs) => setSlot(fs, 'large', 12, 34),
    { code: 'bad-indirect-address', ...about('/large'), block: 34 },
    { large: original.large.slice(0, 12 * 1024) },
  ],
  [
    'a bad address in an indirect block',
    (fs) => setWord(fs, tableOf(fs, 'large') + 4, 2 ** 31),
    { code: 'bad-indirect-address', ...about('/large'), block: 2 ** 31 },
    blanked('large', 13),
  ],
  ['a root that is a file', (fs) => (fs.root.type = 2), { code: 'no-root', inode: 1, path: '/' }],
  ['a root that is wiped out', (fs) => fs.root.reset(0), { code: 'no-root', inode: 1 }],
  ['a root with a parent', (fs) => setEntry(fs, '..', { number: 5 }), { code: 'wrong-parent', path: '/' }],
  ['a directory without "."', (fs) => setEntry(fs, 'a/.', { number: 0 }), { code: 'bad-dots', ...about('/a') }],
  ['a directory without ".."', (fs) => setEntry(fs, 'a/..', { name: 'x' }), { code: 'bad-dots', ...about('/a') }],
  ['a "." that names another', (fs) => setEntry(fs, 'a/.', { number: 1 }), { code: 'bad-dots', ...about('/a') }],
  [
    'a file in the place of "."',
    (fs) => (removeEntry(fs.find('a'), 'link'), setEntry(fs, 'a/.', { name: 'link', number: numberOf('small') })),
    { code: 'bad-dots', ...about('/a') },
  ],
  ['a second ".."', (fs) => addEntry(fs.find('c'), '..', fs.root), { code: 'extra-dot', path: '/c/..' }],
  [
    'a used block that is marked free',
    (fs) => fs.disk.mark(blockOf('small'), false),
    { code: 'block-marked-free', ...about('/small'), block: blockOf('small') },
  ],
  ['a log block that is marked free', (fs) => fs.disk.mark(3, false), { code: 'block-marked-free', block: 3 }],
  ['a marked block that is not used', (fs) => fs.disk.mark(599, true), { code: 'block-leaked', block: 599 }],
  [
    'a direct address used twice',
    (fs) => setSlot(fs, 'large', 1, blockOf('medium')),
    { code: 'direct-address-reused', ...about('/large'), block: blockOf('medium') },
    { large: withBlock(original.large, 1, original.medium.slice(0, 1024)) },
  ],
  [
    'an indirect address used twice',
    (fs) => setWord(fs, tableOf(fs, 'large'), blockOf('medium')),
    { code: 'indirect-address-reused', ...about('/large'), block: blockOf('medium') },
    { large: withBlock(original.large, 12, original.medium.slice(0, 1024)) },
  ],
  [
    "an indirect block that is another file's data",
    (fs) => setSlot(fs, 'medium', 12, blockOf('large', 2)),
    { code: 'direct-address-reused', ...about('/large') },
    { medium: original.medium.slice(0, 12 * 1024) },
  ],
  [
    'a file that no directory names',
    (fs) => removeEntry(fs.root, 'large'),
    { code: 'lost-inode', inode: numberOf('large') },
    { large: undefined, lost_found: '/', [found('large')]: original.large },
  ],
  [
    'a directory that no directory names',
    (fs) => removeEntry(fs.find('a'), 'b'),
    { code: 'lost-inode', inode: numberOf('a/b') },
    { ...movedB, [`${found('a/b')}/deep`]: 'deep file\n' },
  ],
  [
    'a file that was removed while open',
    (fs) => (fs.hold(fs.find('large')), fs.unlink(fs.placeOf('large'))),
    { code: 'orphan', inode: numberOf('large') },
    { large: undefined },
  ],
  ['a name of a free inode', (fs) => addEntry(fs.root, 'x', { number: 30 }), { code: 'names-free-inode', path: '/x' }],
  ['a name of no inode', (fs) => addEntry(fs.root, 'x', { number: 40 }), { code: 'names-free-inode', inode: 40 }],
  ['an inode freed with its data', (fs) => (fs.find('a').type = 0), { code: 'freed-with-data', ...about('/a') }],
  ['a wrong link count', (fs) => (fs.find('small').links = 1), { code: 'bad-link-count', ...about('/small') }],
  ["a directory's wrong link count", (fs) => (fs.find('a').links = 0), { code: 'bad-link-count', ...about('/a') }],
  [
    'a directory that appears twice',
    (fs) => addEntry(fs.root, 'again', fs.find('a/b')),
    { code: 'directory-named-twice', path: '/again', inode: numberOf('a/b') },
  ],
  [
    'a directory that holds its ancestor',
    (fs) => addEntry(fs.find('a/b'), 'up', fs.find('a')),
    { code: 'directory-named-twice', path: '/a/b/up' },
  ],
  [
    'a ".." that is not the parent',
    (fs) => setEntry(fs, 'a/b/..', { number: numberOf('c') }),
    { code: 'wrong-parent', ...about('/a/b') },
  ],
  [
    'a loop that the root does not reach',
    (fs) => (addEntry(fs.find('a/b'), 'self', fs.find('a/b')), removeEntry(fs.find('a'), 'b')),
    { code: 'unreachable-directory', inode: numberOf('a/b') },
    { ...movedB, [`${found('a/b')}/deep`]: 'deep file\n' },
  ],
  [
    'a name with a slash',
    (fs) => setEntry(fs, 'large', { name: '../x' }),
    { code: 'bad-name', inode: numberOf('large') },
    { large: undefined, [`inode${numberOf('large')}`]: original.large },
  ],
  [
    'two entries of one name',
    (fs) => setEntry(fs, 'large', { name: 'small' }),
    { code: 'bad-name', inode: numberOf('large'), path: '/small' },
    { large: undefined, [`inode${numberOf('large')}`]: original.large },
  ],
  ['a size past the blocks', (fs) => (fs.find('large').size = 2 ** 31), { code: 'bad-size', ...about('/large') }],
  ['a size short of the blocks', (fs) => (fs.find('large').size = 7), { code: 'bad-size', ...about('/large') }],
  ['a directory that ends inside an entry', (fs) => (fs.find('a').size -= 3), { code: 'bad-size', ...about('/a') }],
  ['a block far past the end', (fs) => setSlot(fs, 'small', 9, 590), { code: 'stray-blocks', ...about('/small') }],
  ['a hole', (fs) => setSlot(fs, 'large', 5, 0), { code: 'hole', ...about('/large') }, blanked('large', 5)],
  ['a log longer than its area', (fs) => setWord(fs, 2048, 31), { code: 'bad-log', block: 2 }],
  ['a log that writes the superblock', (fs) => (setWord(fs, 2048, 1), setWord(fs, 2052, 1)), { code: 'bad-log' }],
  ['a wrong magic number', (fs) => setWord(fs, 1024, 7), { code: 'bad-superblock', block: 1 }],
];

describe('fs check finds and repairs', () => {
  it.each(DEFECTS.map((defect) => [defect[0], defect]))('%s', async (_, [, damage, problem, changes]) => {
    const fs = sample();
    damage(fs);
    const image = saved(fs);
    const { problems } = await fsCheck({ image });
    expect(problems).toContainEqual(expect.objectContaining(problem));
    expect(readFileSync(image).equals(fs.disk.bytes)).toBe(true);
    expect(await fsCheck({ image, repair: true })).toMatchObject({ problems, repaired: true });
    expect((await fsCheck({ image })).problems).toEqual([]);
    expect(treeOf(open(image))).toEqual({ ...original, ...changes });
  });

  it('a defect for each of its rules', () => {
    expect(new Set(DEFECTS.map(([, , { code }]) => code))).toEqual(new Set(Object.keys(RULES)));
  });

  it.each(['x86', 'x86-2009', 'riscv'])('any wrong field of a superblock of %s', (target) => {
    const fields = { x86: 7, 'x86-2009': 3, riscv: 8 }[target];
    for (let field = 0; field < fields; field++) {
      for (const value of [0, 5, 2 ** 31]) {
        const fs = sample(target);
        setWord(fs, fs.disk.blockBytes + 4 * field, value);
        const { problems, disk } = checkImage(fs.disk.bytes, 'image');
        expect(problems.map(({ code }) => code)).toEqual(['bad-superblock']);
        expect(treeOf(new FileSystem(disk))).toEqual(treeOf(sample(target)));
      }
    }
  });

  it('more lost files than one directory holds', () => {
    const fs = blank('x86', 'standard', { inodes: 5000, blocks: 2000 });
    for (let i = 0; i < 4600; i++) removeEntry(fs.root, (write(fs, 'f', ''), 'f'));
    repairDisk(fs.disk);
    expect([fs.find('lost_found').size, fs.find('lost_found2').size]).toEqual([4480 * 16, (4600 - 4478 + 2) * 16]);
  });
});

describe('fs check accepts', () => {
  it.each(KINDS)('a sound %s image in the %s layout', async (target, layout) => {
    const report = await fsCheck({ image: saved(sample(target, layout)), repair: true });
    expect(report).toMatchObject({ target, layout, problems: [], repaired: false });
  });

  it('the block that a failed write leaves past the end', () => {
    const fs = sample();
    fs.find('large').blockAt(40, true);
    expect(checkImage(fs.disk.bytes, 'image').problems).toEqual([]);
  });

  it("and lists a course's own types, which a repair keeps", async () => {
    const fs = sample();
    const [link, pipe] = [write(fs, 'link', 'small\0', 4), write(fs, 'pipe', '', 77)];
    fs.disk.mark(599, true);
    const image = saved(fs, folder({ 'kernel/stat.h': '#define T_FIFO 77 // named pipe\n' })('fs.img'));
    const unknownTypes = [
      { inode: link.number, type: 4, path: '/link' },
      { inode: pipe.number, type: 77, path: '/pipe' },
    ];
    expect(await fsCheck({ image, repair: true })).toMatchObject({
      unknownTypes,
      problems: [{ code: 'block-leaked' }],
    });
    expect(await fsCheck({ image })).toMatchObject({ unknownTypes, problems: [] });
  });

  it('a disk that only its committed log makes sound', async () => {
    const fs = sample();
    const { disk } = fs;
    disk.block(3).set(disk.block(disk.layout.bitmapStart));
    disk.block(disk.layout.bitmapStart).fill(0);
    setWord(fs, 2048, 1);
    setWord(fs, 2052, disk.layout.bitmapStart);
    expect(await fsCheck({ image: saved(fs) })).toMatchObject({ problems: [], logBlocksApplied: 1 });
  });
});

it('leaves an image unchanged if it has no room for the repair', async () => {
  const fs = sample();
  for (let i = 0; fs.disk.countFree() > 0; i++) write(fs, `fill${i}`, pattern(200_000));
  fs.find('small').size = 2048;
  setSlot(fs, 'small', 1, blockOf('large'));
  const image = saved(fs);
  await expect(fsCheck({ image, repair: true })).rejects.toThrow('no room left for a copy');
  expect(readFileSync(image).equals(fs.disk.bytes)).toBe(true);
});

it('exits 1 and names each problem, until it is repaired', async () => {
  const fs = sample();
  fs.disk.mark(blockOf('a/b/deep'), false);
  const image = saved(fs);
  const line = `block-marked-free: /a/b/deep, inode ${numberOf('a/b/deep')}, block ${blockOf('a/b/deep')}: `;
  expect(await cli(['fs', 'check', image])).toMatchObject({ exitCode: 1, stdout: expect.stringContaining(line) });
  const { exitCode, stdout } = await cli(['fs', 'check', image, '--repair', '--json']);
  expect([exitCode, JSON.parse(stdout).repaired]).toEqual([0, true]);
});

it.each([
  ['wide', (i: number, made) => made[Math.floor(i / 50)]],
  ['deep', (i: number, made) => made[i]],
])('does ten times the work for a %s tree ten times as large', (_, parentOf) => {
  const work = (count: number) => {
    const fs = blank('riscv', 'standard', { inodes: count + 2, blocks: 2 * count });
    const made = [fs.root];
    for (let i = 0; i < count; i++) made.push(fs.create({ directory: parentOf(i, made), name: `d${i}` }, 1));
    for (const directory of made) directory.links = 0;
    const reads = vi.spyOn(Disk.prototype, 'offsetOf');
    const { problems } = checkImage(fs.disk.bytes, 'image');
    const text = problems.reduce((sum, { path }) => sum + path.length, 0);
    const blocks = reads.mock.calls.length;
    reads.mockRestore();
    return [blocks, text];
  };
  const [small, large] = [work(600), work(6000)];
  for (const i of [0, 1]) expect(large[i] / small[i]).toSatisfy((ratio) => ratio > 9 && ratio < 16);
});

describe.each(KINDS)('seeded damage to %s in the %s layout', (target, layout) => {
  const sound = sample(target, layout);
  const { blockBytes, bytes, layout: areas } = sound.disk;
  const start = (block: number, length: number): [number, number] => [block * blockBytes, block * blockBytes + length];
  const inodes = start(areas.inodeStart, 11 * 64);
  const ranges = [start(1, 32), start(2, 8), start(areas.bitmapStart, 60), inodes, inodes, inodes, inodes];
  for (const inode of inodesInUse(sound.disk)) {
    inode.walk(({ block, depth }) => {
      if (depth > 0 || inode.isDirectory) ranges.push(start(block, inode.number === 1 ? 128 : 64));
      return true;
    });
  }
  function damaged(random: Random) {
    const copy = random.mutate(bytes, ranges);
    // Random words are seldom block numbers, and those do the subtlest harm.
    const [from, to] = random.pick(ranges.slice(3));
    if (random.oneIn(2) && copy.length === bytes.length)
      copy.writeUInt32LE(areas.dataStart + random.below(70), (from + random.below(to - from)) & ~3);
    return copy;
  }

  /** The contents of the files that can be reached and read, and whose blocks no other inode claims. */
  function readable(disk: Disk, problems) {
    const blamed = new Set(problems.filter(({ code }) => /^(bad-type|bad-size)$/.test(code)).map(({ inode }) => inode));
    const fs = new FileSystem(disk);
    return ['small', 'medium', 'large', 'a/b/deep', 'a/link'].flatMap((path) => {
      try {
        const inode = fs.find(path);
        const isPlain = inode?.type === 2 && !blamed.has(inode.number);
        const contents = isPlain && Buffer.from(inode.read());
        return contents && contents.equals(sound.find(path).read()) ? [{ number: inode.number, contents }] : [];
      } catch (error) {
        if (error instanceof Xv6Error) return [];
        throw error;
      }
    });
  }

  it('is repaired, and no file that could be read is lost', () => {
    const random = new Random(11);
    let repairs = 0;
    for (let round = 0; round < 100; round++) {
      let verdict;
      try {
        verdict = checkImage(damaged(random), 'image');
      } catch (error) {
        expect(error.message).toMatch(/truncated|not an xv6 file system|ambiguous/);
        continue;
      }
      const { disk, problems, fileLayout } = verdict;
      expect(fileLayout).toBe(layout);
      const before = readable(disk, problems);
      repairDisk(disk);
      expect(checkImage(disk.bytes, 'image', { asked: layout }).problems).toEqual([]);
      const after = new Set(Object.values(treeOf(new FileSystem(disk))));
      for (const { contents } of before) expect(after.has(contents.toString('latin1')), `round ${round}`).toBe(true);
      if (problems.length > 0) repairs++;
    }
    expect(repairs).toBeGreaterThan(40);
  });

  it('gives every command a result or a clear error', async () => {
    const [random, at] = [new Random(12), folder()];
    const endings = new Set();
    for (let round = 0; round < 12; round++) {
      const image = saved({ disk: { bytes: damaged(random) } }, at('fs.img'));
      const commands = [
        () => fsInfo({ image }),
        () => fsList({ image, recursive: true }),
        () => fsExport({ image, to: () => undefined }),
        () => fsGet({ image, path: '/', to: at(`out${round}`) }),
        () => fsMkdir({ image, paths: ['a/new'] }),
        () => fsRemove({ image, paths: ['a'], recursive: true }),
      ];
      for (const command of commands)
        endings.add(
          await command().then(
            () => 'done',
            (error) => (error instanceof Xv6Error ? 'refused' : error),
          ),
        );
    }
    expect([...endings].sort()).toEqual(['done', 'refused']);
  });
});

it('reports a cycle of directories to the commands that walk the tree', async () => {
  const fs = blank();
  addEntry(mkdir(fs, 'a'), 'up', fs.root);
  const image = saved(fs);
  await expect(fsList({ image, recursive: true })).rejects.toThrow('/a/up is a directory that has another name too');
  await expect(fsExport({ image, to: () => undefined })).rejects.toThrow('damaged');
  await expect(fsRemove({ image, paths: ['a'], recursive: true })).rejects.toThrow('directory-named-twice');
  expect((await fsList({ image, path: 'a' })).entries).toMatchObject([{ path: '/a/up', inode: 1 }]);
});
