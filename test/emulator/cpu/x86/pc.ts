// Builds guests for the PC, which run with no kernel.
import { execaSync } from 'execa';
import { getTarget } from '../../../../dist/targets/index.js';
import { findToolchain } from '../../../../dist/toolchain/toolchain.js';
import { folder, inProject } from '../../../support/host.js';

const TARGET = getTarget('x86');
const { compile, link } = findToolchain(TARGET);
const C_FLAGS = [...TARGET.architecture.compilerFlags, '-O2', '-ffreestanding', '-fno-pic', '-Wall', '-Werror', '-c'];

const source = (name: string) => inProject(`test/emulator/cpu/x86/guests/${name}`);
const run = (cwd: string, [program, ...first]: readonly string[], ...args: string[]) =>
  execaSync(program, [...first, ...args], { cwd });
let runtime: string[] | undefined;

/** Compiles a guest, and returns the path of the ELF file. */
export function buildGuest(name: string, macros: Record<string, number | string> = {}) {
  const at = folder();
  if (!runtime) {
    run(at(), compile, ...C_FLAGS, source('runtime/start.S'), source('runtime/guest.c'));
    runtime = [at('start.o'), at('guest.o')];
  }
  const definitions = Object.entries(macros).map(([macro, value]) => `-D${macro}=${JSON.stringify(value)}`);
  run(at(), compile, ...C_FLAGS, ...definitions, source(`${name}.c`));
  run(at(), link, '-T', source('runtime/guest.ld'), ...runtime, `${name}.o`, '-o', name);
  return at(name);
}

/** Builds a disk from assembly that starts with its boot sector, and returns the disk's path. */
export function buildBootDisk(path: string) {
  const at = folder();
  run(at(), compile, ...C_FLAGS, path, '-o', 'disk.o');
  run(at(), link, '--image-base=0', '-Ttext=0x7c00', '--oformat=binary', 'disk.o', '-o', 'xv6.img');
  return at('xv6.img');
}

/** Builds a disk of one sector that holds these instructions. */
export const bootSector = (code: string) =>
  buildBootDisk(folder({ 'a.S': `.code16\n.globl _start\n_start: ${code}\n.org 510\n.word 0xaa55\n` })('a.S'));
