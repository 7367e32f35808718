// The format of 2011, and formats that a tree's headers declare.
import { createHash } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkImage, repairDisk } from '../../dist/fs/check/check.js';
import { Disk } from '../../dist/fs/disk.js';
import { FileSystem } from '../../dist/fs/file-system.js';
import { withFileLayout } from '../../dist/fs/format.js';
import { mount } from '../../dist/fs/mount.js';
import { declaredFormat } from '../../dist/host/declared-format.js';
import { boot, fsCat, fsCheck, fsInfo, fsMkdir, fsPut, fsRemove, mkfs, sweepCrashes, test } from '../../dist/index.js';
import { treeDisk } from '../../dist/mkfs/tree-disk.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { assignment, standInToolchain, tinyTree, verdictsOf } from '../grader/support.js';
import { folder, has, inProject } from '../support/host.js';
import { treeOf } from '../support/image.js';
import { SEED } from '../support/random.js';
import { FILES, imageOf, inode, REV7, RISCV, SUPER } from './reference-mkfs.js';
import { mkdir, pattern, write } from './sample.js';

const TYPES = { 2: 'short', 4: 'uint' };

/** Declares the format that `imageOf` writes for the same options. */
function headerOf({
  blockBytes = 512,
  superblock = SUPER,
  inode: fields = inode('size:4 addrs:52').inode,
  direct = 12,
  nameBytes = 14,
  maxFile = 'NDIRECT + N',
} = {}) {
  const declare = ([name, bytes]) => (TYPES[bytes] ? `${TYPES[bytes]} ${name};` : `uint ${name}[${bytes / 4}];`);
  return `#define BSIZE ${blockBytes}\n#define NDIRECT ${direct}\n#define DIRSIZ ${nameBytes}
#define N (BSIZE / sizeof(uint))\n#define MAXFILE (${maxFile})
struct superblock { uint ${superblock.split(' ').join(', ')}; };
struct dinode { ${fields
    .split(' ')
    .map((field) => declare(field.split(':')))
    .join(' ')} };
struct dirent { ushort inum; char name[DIRSIZ]; };\n`;
}
const hintsOf = (format) => ({ header: { ...declaredFormat(headerOf(format)), label: 'fs.h' } });
const treeWith = (format, more = {}) => folder({ 'fs.h': headerOf(format), 'fs.img': imageOf(format), ...more });

const SWAP = {
  superblock: SUPER.replace('nlog', 'nlog nswap swapstart'),
  gaps: { log: 64 },
  addedWords: { swapstart: 2 },
};
const MODE = inode('size:4 mode:4 addrs:48', { direct: 11 });

const superblocks = fc.oneof(
  fc.constantFrom(
    {},
    REV7,
    { superblock: `magic ${SUPER}` },
    { superblock: 'ninodes size nblocks bmapstart nlog logstart inodestart' },
  ),
  fc.tuple(fc.nat(7), fc.constantFrom('log', 'inodes', 'bitmap', 'data', 'end')).map(([at, place]) => ({
    superblock: SUPER.split(' ').toSpliced(at, 0, 'nswap').join(' '),
    gaps: { [place]: 64 },
  })),
);
const inodes = fc
  .tuple(fc.integer({ min: 3, max: 28 }), fc.constantFrom('', 'mode:4', 'uid:2 gid:2', 'spare:24'), fc.nat(2))
  .map(([direct, added, at]) => {
    const fields = ['size:4', `addrs:${4 * direct + 4}`].toSpliced(at, 0, added);
    return inode(fields.filter(Boolean).join(' '), { direct });
  });
const formats = fc
  .tuple(superblocks, inodes, fc.constantFrom(512, 1024, 4096), fc.constantFrom(14, 30, 62))
  .map(([superblock, fields, blockBytes, nameBytes]) => ({ ...superblock, ...fields, blockBytes, nameBytes }));

/** Fills the reserved areas with noise, and returns a function that reads all that we must not interpret. */
function markForeignParts(image, { layout }, format) {
  const [[place] = []] = Object.entries(format.gaps ?? {});
  const end = {
    log: layout.logStart,
    inodes: layout.inodeStart,
    bitmap: layout.bitmapStart,
    data: layout.dataStart,
    end: layout.blocks,
  }[place];
  const area = place ? image.subarray((end - 64) * format.blockBytes, end * format.blockBytes).fill('swapped out') : '';
  const at = format.blockBytes + 4 * (format.superblock ?? '').split(' ').indexOf('nswap');
  return (fs) => [area.toString('latin1'), place && image.readUInt32LE(at), fs.find('two').addedFields.join()];
}

describe('in any declared format', () => {
  it("an image from the tests' mkfs is clean and readable, and edits keep what a course has added", () => {
    const property = fc.property(formats, fc.nat(40), (format, blocks) => {
      const [image, hints] = [imageOf(format), hintsOf(format)];
      const { disk, problems } = checkImage(image, 'image', hints);
      expect(problems).toEqual([]);
      const fs = new FileSystem(disk);
      expect(FILES.three.equals(fs.find('three').read())).toBe(true);
      const foreignParts = markForeignParts(image, disk, format);
      const before = foreignParts(fs);

      const [name, contents] = ['n'.repeat(format.nameBytes), pattern(blocks * 500)];
      fs.unlink(fs.placeOf('three'));
      fs.find('two').truncate();
      mkdir(fs, 'd');
      expect(write(fs, `d/${name}`, contents).addedFields).toEqual(fs.find('two').addedFields);
      for (let i = 0; disk.countFree() > 0; i++) write(fs, `fill${i}`, Buffer.alloc(140 * disk.blockBytes, 1));

      expect(checkImage(image, 'image', hints).problems).toEqual([]);
      const after = mount(image, 'image', hints).fs;
      expect(contents.equals(after.find(`d/${name}`).read())).toBe(true);
      expect(foreignParts(after)).toEqual(before);
    });
    fc.assert(property, { seed: SEED, numRuns: 30 });
  });

  it('damage is repaired without a loss', () => {
    const damages = {
      links: (fs) => (fs.find('two').links = 5),
      lost: (fs) => fs.root.write(3 * (2 + fs.disk.layout.format.nameBytes), new Uint8Array(2)),
      free: (fs) => fs.disk.mark(fs.find('three').probe(1), false),
      leak: (fs) => fs.disk.mark(fs.disk.layout.dataEnd - 1, true),
      shared: (fs) => fs.disk.view.setUint32(write(fs, 'x', 'x').slot(0), fs.find('two').probe(0), true),
      log: ({ disk }) => disk.view.setUint32(disk.layout.logStart * disk.blockBytes, 999, true),
    };
    const property = fc.property(formats, fc.constantFrom(...Object.keys(damages)), (format, damage) => {
      const [image, hints] = [imageOf(format), hintsOf(format)];
      const { fs } = mount(image, 'image', hints);
      const foreignParts = markForeignParts(image, fs.disk, format);
      const [before, two] = [foreignParts(fs), fs.find('two')];
      damages[damage](fs);
      const { disk, problems } = checkImage(image, 'image', hints);
      expect(problems).not.toEqual([]);
      repairDisk(disk, hints);
      expect(checkImage(image, 'image', hints).problems).toEqual([]);
      expect(Object.values(treeOf(new FileSystem(disk)))).toEqual(
        expect.arrayContaining(Object.values(FILES).map((bytes) => bytes.toString('latin1'))),
      );
      expect(foreignParts({ find: () => two })).toEqual(before);
    });
    fc.assert(property, { seed: SEED, numRuns: 40 });
  });

  it('a wrong word of the superblock is restored or refused, and no file is lost', () => {
    const values = fc.oneof(fc.nat(700), fc.nat(2 ** 32 - 1));
    let restored = 0;
    const property = fc.property(
      fc.oneof(formats, fc.constantFrom(REV7, SWAP)),
      fc.nat(3),
      values,
      (format, word, value) => {
        const [image, hints] = [imageOf(format), hintsOf(format)];
        image.writeUInt32LE(value, (format.blockBytes ?? 512) + 4 * word);
        let disk;
        try {
          ({ disk } = checkImage(image, 'image', hints));
        } catch (error) {
          return void expect(error.exitCode).toBe(2);
        }
        restored++;
        repairDisk(disk, hints);
        for (const [name, bytes] of Object.entries(FILES))
          expect(bytes.equals(new FileSystem(disk).find(name).read())).toBe(true);
      },
    );
    fc.assert(property, { seed: SEED, numRuns: 150 });
    expect(restored).toBeGreaterThan(75);
  });

  it.each([
    [
      'NDIRECT + 2 * N',
      11,
      [
        [11, 0],
        [12, 0],
        [12, 127],
      ],
      [11, 139, 266],
    ],
    [
      'NDIRECT + N + 2 * N * N',
      10,
      [
        [10, 1],
        [11, 1, 2],
      ],
      [11, 268],
    ],
    ['NDIRECT + N + N * N + N * N * N', 10, [[11, 0, 0]], [138]],
  ])('MAXFILE (%s) gives the depth of each table', (maxFile, direct, paths, expected) => {
    const hints = hintsOf({ direct, maxFile });
    const image = imageOf({ direct });
    const file = write(
      mount(image, 'image', hints).fs,
      'f',
      new Uint8Array(Uint32Array.from({ length: 128 * 300 }, (_, i) => i >> 7).buffer),
    );
    const follow = ([slot, ...indexes]) =>
      [...indexes, 0].reduce(
        (block, i) => image.readUInt32LE(block * 512 + 4 * i),
        image.readUInt32LE(file.slot(slot)),
      );
    expect(paths.map(follow)).toEqual(expected);
    expect(checkImage(image, 'image', hints).problems).toEqual([]);
  });
});

describe('an image of 2011', () => {
  it('needs no header, and has its log replayed from the end', async () => {
    const bytes = imageOf(REV7);
    bytes.writeUInt32LE(1, 570 * 512);
    bytes.writeUInt32LE(mount(imageOf(REV7), 'image').fs.find('one').probe(0), 570 * 512 + 4);
    bytes.fill('logged', 571 * 512, 572 * 512);
    const image = folder({ 'fs.img': bytes })('fs.img');
    expect(Buffer.from(await fsCat({ image, paths: ['one'] })).toString()).toMatch(/^loggedlogged/);
    expect((await fsInfo({ image })).areas.slice(-2)).toEqual([
      { name: 'data', start: 29, blocks: 541 },
      { name: 'log', start: 570, blocks: 30 },
    ]);
    expect(await fsCheck({ image })).toMatchObject({ target: 'x86', logBlocksApplied: 1, problems: [] });
  });

  it('is not confused with a later one whose starts are lost', () => {
    const { disk, problems } = checkImage(imageOf().fill(0, 512 + 16, 1024), 'image');
    expect([problems[0].code, disk.layout.inodeStart]).toEqual(['bad-superblock', 32]);
  });

  const recorded = JSON.parse(readFileSync(inProject('test/cases/mkfs-rev7.json'), 'utf8'));
  it.each(recorded)("is packed as by rev7's mkfs: $name", async ({ files, sha256 }) => {
    const contents = Object.entries(files).map(([name, size], k) => [
      name,
      Buffer.from(Array.from({ length: size }, (_, i) => (i + k) % 251)),
    ]);
    const [at, away] = [folder({ ...Object.fromEntries(contents), 'fs.h': headerOf(REV7) }), folder()];
    for (const options of [{ image: at('fs.img') }, { image: away('fs.img'), layout: at() }]) {
      await mkfs({ ...options, inputs: Object.keys(files).map(at) });
      expect(createHash('sha256').update(readFileSync(options.image)).digest('hex')).toBe(sha256);
    }
  });
});

describe('a header is not trusted', () => {
  it.each([
    [2, 'doubly'],
    [3, 'triply'],
  ])('if the one indirect block has the depth %i', (depth, word) => {
    const { disk } = mount(imageOf(REV7), 'image').fs;
    const fs = new FileSystem(new Disk(disk.bytes, withFileLayout(disk.layout, { direct: 12, tables: [depth] })));
    new FileSystem(disk).unlink(new FileSystem(disk).placeOf('three'));
    write(fs, 'f', FILES.three);
    for (const open of [checkImage, mount])
      expect(() => open(disk.bytes, 'image', hintsOf(REV7))).toThrow(`${word} indirect`);
  });

  it.each([SWAP, MODE, inode('size:4 addrs:48 mode:4', { direct: 11 }), { nameBytes: 30 }, { blockBytes: 1024 }])(
    'over an older image: %j',
    async (format) => {
      const image = treeWith(format, { 'fs.img': imageOf() })('fs.img');
      await expect(fsCheck({ image, repair: true })).rejects.toThrow('does not have the format that');
      await expect(fsMkdir({ image, paths: ['d'] })).rejects.toThrow('does not have the format that');
      expect(FILES.three.equals(await fsCat({ image, paths: ['three'] }))).toBe(true);
    },
  );

  it('if an added field holds a block, or a gap has no field', () => {
    const { fs } = mount(imageOf(MODE), 'image', hintsOf(MODE));
    fs.find('one').addedFields[0].set([fs.disk.allocate(), 0, 0, 0]);
    expect(() => checkImage(fs.disk.bytes, 'image', hintsOf(MODE))).toThrow('field mode names block');
    const inside = { ...SWAP, addedWords: { swapstart: 500 } };
    expect(() => checkImage(imageOf(inside), 'image', hintsOf(SWAP))).toThrow('swapstart points into the data');
    const unnamed = { ...SWAP, gaps: { log: 64, data: 7 } };
    expect(() => checkImage(imageOf(unnamed), 'image', hintsOf(SWAP))).toThrow('7 blocks of unknown use');
  });
});

describe("a tree's disk", () => {
  const SOURCE = `#include "param.h"\n#include "fs.h"
struct superblock super;
int swap = SLOTS * (4096 / BSIZE), unused;
int journal = 3 * OPS;
int freeblock;
int main(void) {
  int tables = 2 + SLOTS * 8 + journal;
  super.size = xint(FSSIZE); super.ninodes = xint(200); super.nlog = xint(journal);
  super.swapstart = xint(2); super.nswap = xint(SLOTS * 8); super.logstart = super.nswap + 2;
  super.inodestart = tables;
  super.bmapstart = tables + 200 / (BSIZE / sizeof(struct dinode)) + 1;
  freeblock = super.bmapstart + 1;
  super.nblocks = FSSIZE - freeblock;
}`;
  const PARAM = '#define SLOTS 8\n#define OPS 10\n#define FSSIZE 600\n';
  const swapTree = (source = SOURCE) =>
    folder({ 'fs.h': headerOf(SWAP), 'param.h': PARAM, 'mkfs.c': source, ...FILES });

  it('is packed with the added fields that mkfs.c works out', async () => {
    const at = swapTree();
    const disk = await treeDisk(at());
    expect(disk).toEqual({ target: 'x86', layout: at(), size: 600, inodes: 200, logBlocks: 30 });
    await mkfs({ ...disk, image: at('fs.img'), inputs: Object.keys(FILES).map(at) });
    const [ours, expected] = [readFileSync(at('fs.img')), imageOf(SWAP)];
    expect(ours.subarray(0, 96 * 512).equals(expected.subarray(0, 96 * 512))).toBe(true);
    expect(treeOf(mount(ours, 'ours', hintsOf(SWAP)).fs)).toEqual(treeOf(mount(expected, 'theirs', hintsOf(SWAP)).fs));
    expect((await fsInfo({ image: at('fs.img') })).areas[2]).toEqual({ name: 'reserved', start: 2, blocks: 64 });
    await expect(mkfs({ image: at('fs.img'), size: 900 })).rejects.toThrow("only for the tree's own sizes");
  });

  it.each([
    ['swapstart cannot be worked out', SOURCE.replace('xint(2)', 'atoi(argv[2])')],
    ['swapstart cannot be worked out', SOURCE.replace('super.swapstart', 'if (argc) super.swapstart')],
    ['nblocks cannot be worked out', SOURCE.replace('int tables', 'journal += 2; int tables')],
    ['nswap cannot be worked out', ''],
    ['fills the disk in a way of its own', SOURCE + 'wsect();'.repeat(9)],
  ])('is refused if %s (%#)', async (message, source) => {
    const at = swapTree(source);
    await expect(mkfs({ image: at('fs.img') })).rejects.toThrow(message);
    await expect(treeDisk(at())).rejects.toThrow(message);
    expect(existsSync(at('fs.img'))).toBe(false);
  });

  it("is refused if mkfs.c sets an inode's added field", async () => {
    await expect(mkfs({ image: treeWith(MODE, { 'mkfs.c': 'void f() { din.mode = 7; }' })('fs.img') })).rejects.toThrow(
      'added field mode',
    );
  });

  it("has the tree's sizes, unless they are stock or a flag gives others", async () => {
    const param =
      '#define LOGSIZE 30\n#ifdef LAB_FS\n#define FSSIZE 5000\n#else\n#define FSSIZE 1000\n#endif\n#define NINODES 200\n';
    const at = folder({ 'kernel/fs.h': headerOf(RISCV), 'kernel/param.h': param, 'conf/lab.mk': 'LAB=fs\n', f: '' });
    const blocks = async (options = {}) => (await mkfs({ image: at('fs.img'), inputs: [at('f')], ...options })).blocks;
    expect([await blocks(), await blocks({ size: 700 })]).toEqual([5000, 700]);
    writeFileSync(at('conf/lab.mk'), 'LAB=util\n');
    expect([await blocks(), (await treeDisk(at())).size, (await treeDisk(at(), ['LAB_FS'])).size]).toEqual([
      2000, 1000, 5000,
    ]);
    writeFileSync(at('conf/lab.mk'), '');
    await expect(treeDisk(at())).rejects.toThrow('size cannot be worked out');
  });

  it('is edited in an output folder, and runs on the built-in kernel', async () => {
    const format = { ...MODE, nameBytes: 30 };
    const at = folder({ 'fs.h': headerOf(format), 'build/a_name_of_more_than_14': 'text\n' });
    const image = at('build/fs.img');
    expect(await mkfs({ image })).toMatchObject({ layout: 'custom' });
    await fsPut({ image, source: at('build/a_name_of_more_than_14') });
    await boot({ image, commands: ['cat a_name_of_more_than_14 > copy'], save: true });
    await fsRemove({ image, paths: ['a_name_of_more_than_14'] });
    expect(Buffer.from(await fsCat({ image, paths: ['copy'] })).toString()).toBe('text\n');
    expect((await fsCheck({ image })).problems).toEqual([]);
  });

  it.runIf(has('make'))('is read by the checks of a grader', async () => {
    const format = { ...SWAP, ...MODE, blockBytes: 1024, superblock: `magic ${SWAP.superblock}` };
    const dir = folder({ ...(await tinyTree()), disk: imageOf(format), 'kernel/fs.h': headerOf(format) })();
    const tests = { there: { run: 'echo', files: { three: true } }, absent: { run: 'echo', files: { five: true } } };
    const spec = folder({ 'xv6.yaml': assignment(tests, { kernel: 'tree' }) })();
    const report = await test({ spec, dir, toolchain: standInToolchain(), jobs: 1 });
    expect(verdictsOf(report)).toEqual({ there: 'passed', absent: 'wrong-output' });
  });

  it('takes additions and a crash sweep under a real kernel, and needs no header to boot without a warning', async () => {
    const format = { ...SWAP, ...MODE, blockBytes: 1024, superblock: `magic ${SWAP.superblock}` };
    const at = treeWith(format, { note: 'a note' });
    const options = { image: at('fs.img'), kernel: await tinyKernel({ isXv6: true }), commands: ['store mine'] };
    await boot({ ...options, add: [at('note')], save: true, crashAfterWrites: 0 });
    expect(Buffer.from(await fsCat({ image: at('fs.img'), paths: ['note'] })).toString()).toBe('a note');
    expect(await sweepCrashes(options)).toMatchObject({ points: 1, failures: [] });
    const notices = [];
    const image = folder({ 'fs.img': imageOf(format) })('fs.img');
    await boot({ ...options, image, memory: 128, onNotice: (text) => notices.push(text) });
    expect(notices).toEqual([]);
  });
});
