import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, expect, it } from 'vitest';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { SourceMap } from '../../dist/elf/source-map.js';
import { folder, has } from '../support/host.js';
import { Random } from '../support/random.js';
import { addr2line, toolsFor } from '../introspect/support.js';

const SOURCES = {
  'lib/inner.h': `static inline int twice(volatile int *p) {
  if (*p > 9)
    return *p;
  return *p + *p;
}
static inline int sum(volatile int *p, int n) {
  int total = 0;
  while (n--)
    total += twice(p + n);
  return total;
}`,
  'a.c': `#include "lib/inner.h"
int other(int);
volatile int data[9];
int main(int n) {
  if (n > 3)
    return other(sum(data, n));${'\n'.repeat(300)}  return twice(data);
}`,
  'lib/b.c': `#include "inner.h"
int first(int n) { return n * 3; }
int other(int n) {
  volatile int local[4] = {n, 1, 2, 3};
  return sum(local, n & 3) + first(n);
}`,
  'link.ld': 'ENTRY(main) SECTIONS { . = 0x1000; .text : { *(.text*) } }',
};

async function built(target, flags, prefix?) {
  const at = folder(SOURCES);
  const { compile, link } = toolsFor(target, at(), prefix);
  await Promise.all(['a.c', 'lib/b.c'].map((source) => compile('-O2', '-g', ...flags.split(' '), source)));
  await link('-T', 'link.ld', 'a.o', 'b.o', '-o', 'program');
  return { path: at('program'), elf: ElfFile.parse(readFileSync(at('program'))) };
}

const codeOf = (elf) =>
  elf.symbols
    .filter(({ info }) => (info & 0xf) === 2)
    .flatMap(({ value, size }) => Array.from({ length: Number(size) }, (_, i) => Number(value) + i));

describe.skipIf(!has('riscv64-unknown-elf-gcc'))('every address is where addr2line puts it', () => {
  const gcc = 'riscv64-unknown-elf-';
  it.each([
    ...[2, 3, 4, 5].flatMap((version) => [
      ['riscv', `-gdwarf-${version}`, gcc],
      ['x86', `-gdwarf-${version}`, undefined],
    ]),
    ['riscv', '-gdwarf-5 -ffunction-sections', gcc],
    ['riscv', '-gdwarf-4 -gdwarf64', gcc],
  ])('%s %s %s', async (target, flags, prefix) => {
    const { path, elf } = await built(target, flags, prefix);
    const map = new SourceMap(elf);
    const addresses = codeOf(elf);
    const ours = addresses.map((address) =>
      map.at(address).map((place) => `${place.function} ${basename(place.file)}:${place.line ?? '?'}`),
    );
    // addr2line 2.40 misses the inlined calls in clang's DWARF 5, so it is given the same code with DWARF 4.
    const oracle = !prefix && flags === '-gdwarf-5' ? (await built(target, '-gdwarf-4')).path : path;
    expect(ours).toEqual(await addr2line(oracle, addresses));
    expect(Math.max(...ours.map((places) => places.length))).toBe(3);
    expect(new Set(addresses.flatMap((address) => map.at(address).map(({ file }) => file)))).toEqual(
      new Set(['a.c', 'lib/b.c', 'lib/inner.h']),
    );
  });
});

it.each([4, 5])('knows less of damaged DWARF %i, and neither throws nor hangs', async (version) => {
  const random = new Random(version);
  const { elf } = await built('riscv', `-gdwarf-${version}`);
  const ranges = elf.sections
    .filter(({ name }) => name.startsWith('.debug_'))
    .map(({ offset, size }) => [Number(offset), Number(offset + size)]);
  const addresses = codeOf(elf);
  const seen = new Set();
  for (let round = 0; round < 400; round++) {
    const map = new SourceMap(ElfFile.parse(random.mutate(elf.bytes, ranges)) ?? elf);
    const places = map.at(random.pick(addresses));
    seen.add(places.length > 1 ? 'inlined' : places[0].line ? 'line' : 'no line');
  }
  expect(seen).toEqual(new Set(['inlined', 'line', 'no line']));
});
