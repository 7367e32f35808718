import { readFileSync } from 'node:fs';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';
import { fsExport, mkfs } from '../../dist/index.js';
import { padded } from '../support/archives.js';
import { folder } from '../support/host.js';
import { tar } from '../support/tar.js';

const APPLE_DOUBLE = '\0\x05\x16\x07\0\x02\0\0Mac OS X        ';

async function imageOf(...inputs) {
  const image = folder()('fs.img');
  await mkfs({ image, inputs });
  return image;
}
const bytesOf = async (...chunks) => readFileSync(await imageOf(Readable.from(chunks))).toString('latin1');

it('AppleDouble members are skipped, and other files with such names are not', async () => {
  const member = (name, text) => ({ name, text, mtime: new Date(1e12) });
  const own = [member('./fourteen-bytes', 'a'), member('./._mine', 'b')];
  const added = ['._.', './._fourteen-bytes', './._a'].map((name) => member(name, APPLE_DOUBLE));
  expect((await bytesOf(await tar([...added, ...own]))) === (await bytesOf(await tar(own)))).toBe(true);
});

it("an image's own AppleDouble file survives an export", async () => {
  const at = folder({ '._x': APPLE_DOUBLE, x: 'x' });
  const image = await imageOf(at('._x'), at('x'));
  await fsExport({ image, to: at('out.tar') });
  expect(readFileSync(await imageOf(at('out.tar'))).equals(readFileSync(image))).toBe(true);
});

it('gzip with zeros after its end is read, wherever the stream is cut into chunks', async () => {
  const plain = await tar([{ name: 'a', text: 'hello' }]);
  const [expected, bytes] = [await bytesOf(plain), padded(gzipSync(plain))];
  const end = gzipSync(plain).length;
  for (const cut of [1, 5, 20, end - 9, end - 8, end - 7, end, end + 1, 512])
    expect((await bytesOf(bytes.subarray(0, cut), bytes.subarray(cut))) === expected).toBe(true);
});
