// Generates a class of made-up submissions, each with the score that it must get.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';

export const ASSIGNMENT = `target: x86
timeout: 0.1
buildTimeout: 1
tests:
  - { name: greets, run: greet, expect: "hello\\n", points: 3 }
  - { name: "=by name, twice", run: [greet Ada, greet Bob], match: [hello Ada, hello Bob], points: 2 }
`;

const GREETING = 'printf(1, "hello%s%s\\n", argc > 1 ? " " : "", argc > 1 ? argv[1] : "");';
const greet = (body) => ({
  'greet.c': `#include "types.h"\n#include "user.h"\nint main(int argc, char **argv) { ${body} exit(); }\n`,
});

/** Each kind of submission has its score, and either its files or the bytes of an archive. */
const KINDS = {
  right: [5, greet(GREETING)],
  partly: [3, greet('printf(1, "hello\\n");')],
  hangs: [0, greet(`${GREETING} for (;;) {}`)],
  unbuilt: [0, greet('int = ;')],
  slow: [5, greet(`for (volatile int i = 0; i < 3000000; i++) {} ${GREETING}`)],
  crashes: [0, greet(`${GREETING} *(volatile int *)-1 = 0;`)],
  junk: [undefined, Buffer.from('PK and then no archive')],
  forks: [0, greet('for (;;) fork();')],
  empty: [0, { README: 'to do' }],
  'endless-make': [0, { Makefile: 'xv6.img:\n\tsleep 1000\nfs.img:\n' }],
};

export function zip(files) {
  const fields = (...pairs) =>
    Buffer.concat(pairs.map(([value, bytes]) => Buffer.from(new Uint32Array([value]).buffer).subarray(0, bytes)));
  const [members, directory] = [[], []];
  let offset = 0;
  for (const [path, contents] of Object.entries(files)) {
    // A gzip file is a 10-byte header, the same deflated bytes, their CRC and their length.
    const gzip = gzipSync(contents);
    const [name, deflated] = [Buffer.from(path), gzip.subarray(10, -8)];
    const facts = Buffer.concat([
      fields([20, 2], [0x800, 2], [8, 2], [0, 4]),
      gzip.subarray(-8, -4),
      fields([deflated.length, 4], [Buffer.byteLength(contents), 4], [name.length, 2], [0, 2]),
    ]);
    members.push(Buffer.concat([fields([0x04034b50, 4]), facts, name, deflated]));
    directory.push(
      Buffer.concat([fields([0x02014b50, 4], [20, 2]), facts, Buffer.alloc(10), fields([offset, 4]), name]),
    );
    offset += members.at(-1).length;
  }
  const [count, listing] = [members.length, Buffer.concat(directory)];
  const end = fields([0x06054b50, 4], [0, 4], [count, 2], [count, 2], [listing.length, 4], [offset, 4], [0, 2]);
  return Buffer.concat([...members, listing, end]);
}

async function tarGz(files) {
  const archive = pack();
  for (const [name, contents] of Object.entries(files)) archive.entry({ name }, contents);
  archive.finalize();
  return gzipSync(await buffer(archive));
}

/**
 * Writes `count` submissions. Kinds, containers and top folders cycle with different periods, so a large class has
 * every mix.
 */
export async function generate(folder, count) {
  const write = (path, contents) => {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, contents);
  };
  const kinds = Object.entries(KINDS);
  const submissions = [];
  for (let i = 0; i < count; i++) {
    const [kind, [score, contents]] = kinds[i % kinds.length];
    const name = `${String(i).padStart(3, '0')}-${kind}`;
    const ending = Buffer.isBuffer(contents) ? '.zip' : ['', '.zip', '.tar.gz'][i % 3];
    const path = join(folder, name + ending);
    submissions.push({ name, path, score });
    if (Buffer.isBuffer(contents)) {
      write(path, contents);
      continue;
    }
    const top = (i % 7) % 2 ? 'my lab/' : '';
    const files = Object.fromEntries(
      Object.entries(contents).map(([file, text]) => [top + file, `${text}${'\n'.repeat(i)}`]),
    );
    if (ending) write(path, ending === '.zip' ? zip(files) : await tarGz(files));
    else for (const [file, text] of Object.entries(files)) write(join(path, file), text);
  }
  return submissions;
}
