import { viewOf } from '../bytes.js';
import { DEBUG_EXIT_PORTS, poweredOff } from '../emulator/machine/power.js';
import { InputError } from '../errors.js';
import { hex } from '../text.js';
import { driveOptions, type QemuModel } from './model.js';

const UART = 0x3f8;
const Multiboot = { magic: 0x1bad_b002, searchedBytes: 8192 };

function hasMultibootHeader(bytes: Uint8Array): boolean {
  const view = viewOf(bytes.subarray(0, Multiboot.searchedBytes));
  for (let at = 0; at + 4 <= view.byteLength; at += 4) if (view.getUint32(at, true) === Multiboot.magic) return true;
  return false;
}

/** The x86 PC, as the course Makefiles start it. */
export const PC: QemuModel = {
  program: 'qemu-system-i386',
  packages: { apt: 'qemu-system-x86', dnf: 'qemu-system-x86', pacman: 'qemu-system-x86' },

  flags({ kernel, disk, cpus, memoryBytes, log }) {
    const { elf, path, isBootDisk } = kernel;
    if (!isBootDisk && !(elf && hasMultibootHeader(elf.bytes))) {
      throw new InputError(
        `${kernel.label} has no Multiboot header, so QEMU cannot load it`,
        'Give the boot disk, xv6.img, or leave out --engine qemu.',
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
    pc: parseInt(/\bEIP=([\da-f]+)/.exec(registers)?.[1] ?? '0', 16),
    isInUserMode: registers.includes('CPL=3'),
    isWaiting: registers.includes('HLT=1'),
  }),
};
