// Sound images whose format no header declares, and headers that cannot be worked out.
import { existsSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { checkImage } from '../../dist/fs/check/check.js';
import { CHeader } from '../../dist/host/c-header.js';
import { boot, fsCat, fsCheck, fsMkdir, InputError, mkfs, sweepCrashes } from '../../dist/index.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { cli, folder, savedForms } from '../support/host.js';
import { FILES, imageOf, inode, RISCV, SUPER } from './reference-mkfs.js';
import { sample, saved, setWord } from './sample.js';

/** The format, what the refusal says, and whether files can still be read. */
const UNKNOWN = [
  [{ superblock: SUPER.replace('nlog', 'nlog nswap swapstart'), gaps: { log: 64 } }, 'has 9 fields'],
  [{ superblock: SUPER.replace('nlog', 'nlog nswap') }, 'has 8 fields'],
  [{ superblock: `${SUPER} swapstart` }, 'has 8 fields', true],
  [{ ...RISCV, superblock: `magic ${SUPER} a b` }, 'has 10 fields', true],
  [{ superblock: 'size nblocks ninodes nlog inodestart logstart bmapstart' }, 'another order'],
  [{ superblock: 'size nblocks ninodes nlog inodestart bmapstart' }, 'another order'],
  [{ gaps: { log: 8 } }, '8 blocks of unknown use between the superblock and the log', true],
  [{ gaps: { inodes: 1 } }, 'between the log and the inodes', true],
  [{ ...RISCV, gaps: { bitmap: 8 } }, 'between the inodes and the bitmap', true],
  [{ gaps: { data: 8 } }, 'between the bitmap and the data', true],
  [{ gaps: { end: 8 } }, '8 blocks of unknown use after the data'],
  [{ blockBytes: 1024 }, 'blocks have 1,024 bytes'],
  [{ ...RISCV, blockBytes: 4096 }, 'blocks have 4,096 bytes'],
  [{ ...RISCV, blockBytes: 512 }, 'blocks have 512 bytes'],
  [{ nameBytes: 30 }, 'DIRSIZ 30'],
  [{ nameBytes: 6 }, 'DIRSIZ 6'],
  [{ nameBytes: 12, numberBytes: 4 }, '4 bytes before the name'],
  [inode('size:4 addrs:52 more:64'), 'inodes have 128 bytes'],
  [inode('size:4 addrs:48 mode:4', { direct: 11 }), 'in the place of addrs[12]', true],
  [inode('size:4 mode:4 addrs:48', { direct: 11 }), 'addresses in another place'],
  [inode('mode:4 size:4 addrs:48', { direct: 11, added: 0 }), 'addresses in another place'],
  [inode('size:8 addrs:48', { direct: 11 }), 'addresses in another place'],
  [inode('size:4 addrs:44 a:4 b:4', { direct: 10, added: 0 }), '10 direct blocks'],
  [inode('size:4 addrs:52', { direct: 7 }), '7 direct blocks'],
  [{ inode: 'type:2 nlink:2 size:4 addrs:56', direct: 13 }, 'addresses in another place'],
  [{ inode: 'type:2 mode:2 minor:2 nlink:2 size:4 addrs:52' }, 'major and minor', true],
  [{ inode: 'type:1 mode:1 major:2 minor:2 nlink:2 size:4 addrs:52' }, 'field in their type'],
  [{ inode: 'type:2 major:2 minor:2 nlink:1 mode:1 size:4 addrs:52' }, 'field in nlink'],
];

describe('an image', () => {
  it.each([{}, RISCV, { ninodes: 77 }])("from the test's mkfs is clean in the known format %j", async (format) => {
    expect((await fsCheck({ image: folder({ 'fs.img': imageOf(format) })('fs.img') })).problems).toEqual([]);
  });

  it.each(UNKNOWN)('of the format %j is refused: %s', async (format, message, isReadable = false) => {
    const image = folder({ 'fs.img': imageOf(format) })('fs.img');
    for (const command of [
      () => fsCheck({ image }),
      () => fsCheck({ image, repair: true, layout: 'standard' }),
      () => fsMkdir({ image, paths: ['d'] }),
    ])
      expect(await command().catch((error) => error)).toMatchObject({
        exitCode: 2,
        message: expect.stringContaining(message),
      });
    await expect(boot({ image, save: true })).rejects.toThrow(InputError);
    expect(readFileSync(image).equals(imageOf(format))).toBe(true);
    const read = fsCat({ image, paths: ['three'] });
    if (isReadable) expect(FILES.three.equals(await read)).toBe(true);
    else await expect(read).rejects.toThrow(InputError);
  });

  it('of an unknown format is exit 2, takes no additions and no sweep, and is saved by a real kernel', async () => {
    const at = folder({ 'fs.img': imageOf({ ...RISCV, gaps: { log: 8 } }), note: '' });
    expect((await cli(['fs', 'check', at('fs.img'), '--repair'])).exitCode).toBe(2);
    const options = { image: at('fs.img'), kernel: await tinyKernel(), commands: ['store mine'] };
    await expect(boot({ ...options, add: [at('note')] })).rejects.toThrow('unknown use');
    await expect(boot({ image: at('fs.img'), add: [at('note')] })).rejects.toThrow('unknown use');
    await expect(sweepCrashes(options)).rejects.toThrow('unknown use');
    await boot({ ...options, save: true });
    expect(readFileSync(at('fs.img'), 'latin1')).toMatch(/^mine/);
  });

  it('with one wrong word in an inode is damaged, and not of another format', () => {
    const bytes = imageOf();
    fc.assert(
      fc.property(fc.nat(5 * 16 - 1), fc.oneof(fc.nat(700), fc.nat(2 ** 32 - 1)), (word, value) => {
        const copy = Buffer.from(bytes);
        copy.writeUInt32LE(value, 32 * 512 + 64 + 4 * word);
        expect(checkImage(copy, 'image', { asked: 'standard' }).target.name).toBe('x86');
      }),
      { numRuns: 300 },
    );
  });

  it('with noise in most of its inodes is repaired', async () => {
    const fs = sample();
    const start = fs.disk.layout.inodeStart * 1024;
    for (let at = 3 * 64; at < 1024; at += 4) setWord(fs, start + at, Math.imul(at, 0x9e3779b1));
    expect(await fsCheck({ image: saved(fs), repair: true, layout: 'standard' })).toMatchObject({ repaired: true });
  });
});

const HEADER = `#ifndef FS_H
#define FS_H
#define BSIZE (1 << 10) // bytes
#define FSMAGIC 0x10203040U
struct superblock { uint magic, size, nblocks, ninodes, nlog, logstart, inodestart, bmapstart; };
#define NDIRECT 12
#define MAXFILE (NDIRECT + \\
  BSIZE / sizeof(uint))
struct dinode {
  short type, major, minor;
  short nlink; /* uint old; */
  unsigned int size;
#if 0
  uint unused;
#endif
  uint addrs[NDIRECT+1];
};
#define DIRSIZ 14
struct dirent { ushort inum; char name[DIRSIZ] __attribute__((nonstring)); };
#endif
`;
const X86 = HEADER.replace('1 << 10', '512')
  .replace(/.*FSMAGIC.*/, '')
  .replace('magic, ', '');
const withEleven = (text) => text.replace('NDIRECT 12', 'NDIRECT 11');
const BIG = withEleven(HEADER).replace('+1]', '+2]');

describe("a tree's fs.h", () => {
  it.each([
    ['riscv', 'standard', HEADER],
    ['riscv', 'big-file', BIG],
    ['x86', 'standard', X86],
    ['x86-2009', 'standard', X86.replace(/, nlog.*bmapstart/, '')],
    ...savedForms(BIG).map(([, text]) => ['riscv', 'big-file', text]),
  ])('gives mkfs %s in the %s layout (%#)', async (target, layout, text) => {
    const options = { image: folder()('fs.img'), inputs: [folder({ f: '' })('f')], layout: folder({ 'fs.h': text })() };
    expect(await mkfs(options)).toMatchObject({ target, layout });
  });

  it.each([
    ['the field times, whose size', HEADER.replace('unsigned int size;', 'uint size; struct date times;')],
    ['without the field minor', HEADER.replace(', minor', '')],
    ['field size has another size', HEADER.replace('unsigned int', 'uint64')],
    ['a format of its own, depending on an #if', HEADER.replace('#if 0', '#ifdef PROJECT5')],
    ['superblock of magic, size, nblocks, ninodes, nlog, bmapstart', HEADER.replace('logstart, inodestart, ', '')],
    ['BSIZE 1536', HEADER.replace('1 << 10', '1536')],
    ['BSIZE in a way that cannot', HEADER.replace('1 << 10', 'PGSIZE')],
    ['DIRSIZ 20', HEADER.replace('DIRSIZ 14', 'DIRSIZ 20')],
    ['dirent whose field inum', HEADER.replace('ushort inum', 'uint inum')],
    ['MAXFILE 524', HEADER.replace('  BSIZE /', '2 * BSIZE /')],
  ])('is refused for "%s"', async (message, text) => {
    const [tree, image] = [folder({ 'kernel/fs.h': text }), folder()('fs.img')];
    await expect(mkfs({ image, layout: tree() })).rejects.toThrow(message);
    await expect(mkfs({ image: tree('fs.img') })).rejects.toThrow(message);
    expect([image, tree('fs.img')].filter(existsSync)).toEqual([]);
    saved(sample(), tree('fs.img'));
    await expect(fsMkdir({ image: tree('fs.img'), paths: ['d'] })).rejects.toThrow(message);
    expect((await fsMkdir({ image: tree('fs.img'), paths: ['d'], layout: 'standard' })).changed).toEqual(['/d']);
  });

  it('stops mkfs if it is for another target, or leaves the layout to a macro', async () => {
    await expect(mkfs({ image: folder({ 'fs.h': HEADER })('fs.img'), target: 'x86' })).rejects.toThrow('disk of riscv');
    const image = folder({ 'fs.h': `#if defined(LAB_FS)\n${BIG}#else\n${HEADER}#endif\n` })('fs.img');
    await expect(mkfs({ image })).rejects.toThrow('to an #if');
    expect((await fsCheck({ image: saved(sample(), image) })).problems).toEqual([]);
  });

  it('has its expressions worked out as in C, and its endless macros given up', () => {
    const [header] = CHeader.configurations('#define A 1 + 2\n#define B B B\n');
    const values = ['A * 3', '(A) * 010', '7 / 2 - -1', 'sizeof(short) << 2 | 1', 'B', 'C', '1 +', '1 / 0'];
    expect(values.map((text) => header.evaluate(text))).toEqual([7, 24, 4, 9, ...Array(4).fill(undefined)]);
    expect(
      CHeader.configurations(Array.from({ length: 30 }, (_, i) => `#ifdef M${i}\n#endif`).join('\n')),
    ).toBeUndefined();
  });
});
