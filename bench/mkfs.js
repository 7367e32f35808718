// Compares our mkfs with a tree's own, on the files and the geometry of the tree's fs.img.
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fsGet, fsInfo, fsList } from '../dist/index.js';
import { scratch, timed, xv6 } from './measure.js';

/** For an image with fewer blocks than this, the time is mostly Node's start-up. */
const LARGE_BLOCKS = 100_000;

export async function mkfsWork({ folder }) {
  const image = join(folder, 'fs.img');
  const { target, layout, blocks, inodes, areas } = await fsInfo({ image });
  const { entries } = await fsList({ image });
  const names = entries.filter(({ kind }) => kind === 'file').map(({ path }) => path.slice(1));
  for (const path of names) await fsGet({ image, path, to: scratch });
  const logBlocks = areas.find(({ name }) => name === 'log')?.blocks ?? 0;
  const flags = Object.entries({ target, layout, size: blocks, inodes, 'log-blocks': logBlocks });
  const own = ['mkfs/mkfs', 'mkfs'].map((path) => join(folder, path)).find(existsSync);
  const [ours, theirs] = ['ours.img', 'theirs.img'].map((name) => join(scratch, name));

  function race() {
    for (const path of [ours, theirs]) rmSync(path, { force: true });
    const runs = [
      timed(xv6('mkfs', ours, ...names, ...flags.map(([name, value]) => `--${name}=${value}`))),
      timed([own, theirs, ...names]),
    ];
    if (!readFileSync(ours).equals(readFileSync(theirs))) throw new Error(`the two images of ${folder} differ`);
    return runs;
  }
  const title = `mkfs of ${blocks.toLocaleString('en')} blocks, against the tree's own`;
  return [{ title, race, limit: blocks >= LARGE_BLOCKS ? 1 : undefined }];
}
