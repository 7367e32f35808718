// Builds programs that run with no kernel, and runs them on our virt machine and on QEMU's.
import { readFileSync } from 'node:fs';
import { execa, execaSync } from 'execa';
import { ElfFile } from '../../../../dist/elf/elf-file.js';
import { memoryDrive } from '../../../../dist/emulator/devices/drive.js';
import { VirtMachine } from '../../../../dist/emulator/machine/virt.js';
import { getTarget } from '../../../../dist/targets/index.js';
import { findToolchain } from '../../../../dist/toolchain/toolchain.js';
import { folder, inProject } from '../../../support/host.js';

const TARGET = getTarget('riscv');
const MEMORY_MIB = 128;
/** A time limit in guest nanoseconds, which is far more than any of these programs needs. */
const PATIENCE = 3e9;
const PROMPT = '$ ';

export function compile(cwd: string, ...args: string[]) {
  const [clang, ...first] = findToolchain(TARGET).compile;
  execaSync(clang, [...first, ...TARGET.architecture.compilerFlags, '-mno-relax', '-c', ...args], { cwd });
}

export function link(cwd: string, ...args: string[]) {
  const [lld, ...first] = findToolchain(TARGET).link;
  execaSync(lld, [...first, ...args], { cwd });
}

const source = (name: string) => inProject(`test/emulator/cpu/riscv/guests/${name}`);
const C_FLAGS = ['-O2', '-ffreestanding', '-Wall', '-Werror'];
let runtime: string[] | undefined;

/** Compiles a guest, and returns of the ELF file. */
export function buildGuest(name: string, macros: Record<string, number> = {}) {
  const at = folder();
  if (!runtime) {
    compile(at(), ...C_FLAGS, source('runtime/start.S'), source('runtime/guest.c'));
    runtime = [at('start.o'), at('guest.o')];
  }
  const definitions = Object.entries(macros).map(([macro, value]) => `-D${macro}=${value}`);
  compile(at(), ...C_FLAGS, ...definitions, source(`${name}.c`));
  link(at(), '-T', source('runtime/guest.ld'), ...runtime, `${name}.o`, '-o', name);
  return at(name);
}

export interface Setup {
  cpus?: number;
  seed?: number;
  disk?: Uint8Array;
  clock?: () => number;
  qemuFlags?: string;
  /** Lines of input, of which one is sent at each prompt. */
  lines?: string[];
}

export function machineWith(path: string, { cpus = 1, seed = 1, disk, clock }: Setup = {}) {
  const elf = ElfFile.parse(readFileSync(path));
  const segments = elf.segments
    .filter(({ type }) => type === 1)
    .map(({ vaddr, offset, filesz }) => ({
      address: Number(vaddr),
      bytes: elf.bytes.subarray(Number(offset), Number(offset + filesz)),
    }));
  const drive = disk && memoryDrive(disk);
  const kernel = { entry: Number(elf.header.entry), segments };
  return new VirtMachine({ kernel, drive, writesThrough: true, cpus, seed, clock, memoryBytes: MEMORY_MIB << 20 });
}

/** Collects a guest's output, and answers its prompts. */
function terminal(lines: string[], send: (bytes: Buffer) => void) {
  const unsent = [...lines];
  return {
    output: '',
    show(bytes: Uint8Array) {
      this.output += Buffer.from(bytes).toString('latin1');
      if (bytes.length > 0 && this.output.endsWith(PROMPT)) send(Buffer.from(unsent.shift() ?? '', 'latin1'));
    },
  };
}

/** Runs until the power is off, pausing after each `step` of guest time. */
export function runToEnd(machine: VirtMachine, lines: string[] = [], step = 1e6) {
  const screen = terminal(lines, (bytes) => machine.serial.send(bytes));
  while (machine.now < PATIENCE) {
    const event = machine.run(machine.now + step);
    const output = machine.serial.takeOutput();
    screen.show(output);
    if (event.kind === 'halt') return { outcome: event.outcome, output: screen.output };
    if (event.kind === 'idle' && output.length === 0) machine.skipTo(Math.min(event.until, PATIENCE));
  }
  const places = machine.cpuActivity().map(({ pc }) => pc.toString(16));
  throw new Error(`still at ${places}, after this output:\n${screen.output.slice(-300)}`);
}

export function onOurs(path: string, setup: Setup = {}) {
  const disk = setup.disk && Buffer.from(setup.disk);
  return { ...runToEnd(machineWith(path, { ...setup, disk }), setup.lines), disk };
}

export async function onQemu(path: string, { cpus = 1, disk, qemuFlags = '', lines = [] }: Setup = {}) {
  const at = folder(disk && { 'disk.img': disk });
  const machine = `-machine virt -bios none -m ${MEMORY_MIB}M -smp ${cpus} -display none -monitor none -serial stdio`;
  const drive = '-drive file=disk.img,if=none,format=raw,id=d -device virtio-blk-device,drive=d,bus=virtio-mmio-bus.0';
  const args = ['-kernel', path, ...`${machine} ${disk ? drive : ''} ${qemuFlags}`.trim().split(/ +/)];
  const qemu = execa('qemu-system-riscv64', args, { cwd: at(), reject: false, timeout: 60_000, killSignal: 'SIGKILL' });
  const screen = terminal(lines, (bytes) => qemu.stdin.write(bytes));
  qemu.stdout.on('data', (bytes) => screen.show(bytes));
  const { exitCode, message } = await qemu;
  if (exitCode === undefined) throw new Error(message);
  return {
    outcome: exitCode === 0 ? 'finished' : 'failed',
    output: screen.output,
    disk: disk && readFileSync(at('disk.img')),
  };
}
