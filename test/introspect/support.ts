import { readFileSync } from 'node:fs';
import { execa } from 'execa';
import { TARGETS } from '../../dist/targets/index.js';
import { findToolchain } from '../../dist/toolchain/toolchain.js';
import { inProject } from '../support/host.js';

export const sourceText = (name: string) => readFileSync(inProject(`test/introspect/${name}`), 'utf8');

/** "kernel.c:12", for the line that ends with this comment. */
export const marked = (name: string, comment: string) =>
  `${name}:${
    1 +
    sourceText(name)
      .split('\n')
      .findIndex((line) => line.endsWith(`// ${comment}`))
  }`;

/** The compiler and the linker of a target, run in a folder. */
export function toolsFor(target: string, cwd: string, prefix?: string) {
  const { architecture } = TARGETS[target];
  const { compile, link } = findToolchain(TARGETS[target], prefix);
  const tool = ([program, ...first], ...args) => execa(program, [...first, ...args], { cwd });
  return {
    compile: (...args) => tool(compile, ...architecture.compilerFlags, '-ffreestanding', '-fno-pic', '-c', ...args),
    link: (...args) => tool(link, '-m', architecture.linkerEmulation, ...args),
  };
}

/** For each address, "function file:line" of each place, the innermost first. Files lose their folders. */
export async function addr2line(path: string, addresses: number[]) {
  const input = addresses.map((address) => address.toString(16)).join('\n');
  const { stdout } = await execa('riscv64-unknown-elf-addr2line', ['-aifs', '-e', path], { input });
  return stdout
    .split(/^0x\w+\n/m)
    .slice(1)
    .map((text) => [...text.matchAll(/(.*)\n(\S+).*\n?/g)].map(([, name, source]) => `${name} ${source}`));
}
