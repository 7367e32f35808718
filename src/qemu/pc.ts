import { multibootFlags } from '../core/long-mode.js';
import { DEBUG_EXIT_PORTS, poweredOff } from '../emulator/machine/power.js';
import { InputError } from '../errors.js';
import { hex } from '../text.js';
import { driveOptions, type QemuModel } from './model.js';

const UART = 0x3f8;
/** This flag of a Multiboot header says that the header gives the addresses to load at. */
const HAS_ADDRESSES = 1 << 16;

/** The x86 PC, as the course Makefiles start it. */
export const PC: QemuModel = {
  program: 'qemu-system-i386',
  packages: { apt: 'qemu-system-x86', dnf: 'qemu-system-x86', pacman: 'qemu-system-x86' },

  flags({ kernel, disk, cpus, memoryBytes, log }) {
    const { elf, path, isBootDisk, isLongMode } = kernel;
    const header = multibootFlags(kernel.bytes);
    if (!isBootDisk && (header === undefined || (elf?.encoding.bits === 64 && !(header & HAS_ADDRESSES)))) {
      throw new InputError(
        `${kernel.label} has ${header === undefined ? 'no Multiboot header' : 'no addresses in its Multiboot header'}, so QEMU cannot load it`,
        `Give the boot disk, xv6.img${isLongMode ? '' : ', or leave out --engine qemu'}.`,
      );
    }
    return [
      // From QEMU 6.2, the BIOS lists only one CPU of each socket. xv6 panics without a screen's cursor.
      ['-m', `${memoryBytes / 1024}K`, '-smp', `${cpus},sockets=${cpus},cores=1,threads=1`, '-vga', 'std'],
      isBootDisk ? ['-drive', `${driveOptions({ path, isShared: true })},index=0,media=disk`] : ['-kernel', path],
      disk ? ['-drive', `${driveOptions(disk)},index=1,media=disk`] : [],
      DEBUG_EXIT_PORTS.flatMap((port) => ['-device', `isa-debug-exit,iobase=${hex(port)},iosize=1`]),
      ['-d', 'cpu_reset', '-D', log],
    ].flat();
  },

  haltOf: (code, log) =>
    log.includes('Triple fault')
      ? { outcome: 'panic', reason: 'a CPU had a triple fault. The built-in machine shows the chain of faults.' }
      : poweredOff(code >> 1),

  readUart: (register) => `i /b ${hex(UART + register)}`,

  cpuActivity: (registers) => ({
    pc: BigInt(`0x${/\b[ER]IP=([\da-f]+)/.exec(registers)?.[1] ?? '0'}`),
    isInUserMode: registers.includes('CPL=3'),
    isWaiting: registers.includes('HLT=1'),
  }),
};

/** The same PC with a 64-bit CPU. Some kernels need RDTSCP, which QEMU's default CPU lacks. */
export const PC_64: QemuModel = {
  ...PC,
  program: 'qemu-system-x86_64',
  flags: async (...args) => [...(await PC.flags(...args)), '-cpu', 'qemu64,+rdtscp'],
  haltOf: (code, log) =>
    log.includes('Triple fault') ? { outcome: 'panic', reason: 'a CPU had a triple fault.' } : PC.haltOf(code, log),
};
