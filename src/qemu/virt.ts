import type { ElfFile } from '../elf/elf-file.js';
import { poweredOff } from '../emulator/machine/power.js';
import { HostError } from '../errors.js';
import { hex } from '../text.js';
import { isAtLeast } from './find.js';
import { driveOptions, type QemuModel } from './model.js';
import { riscvNeeds } from './riscv-needs.js';

const UART = 0x1000_0000;
const RAM = 0x8000_0000;
const REMEDY = 'Install QEMU 7.2 or later, or leave out --engine qemu: the built-in machine boots it.';

/** The RISC-V virt board, as the course Makefiles start it. */
export const VIRT: QemuModel = {
  program: 'qemu-system-riscv64',
  packages: { apt: 'qemu-system-misc', dnf: 'qemu-system-riscv', pacman: 'qemu-system-riscv' },

  async flags({ kernel, disk, cpus, memoryBytes, hasVga }, qemu, notice) {
    const needs = riscvNeeds(kernel.elf as ElfFile);
    const flags = ['-machine', 'virt', '-bios', 'none', '-kernel', kernel.path];
    flags.push('-m', `${memoryBytes / 1024}K`, '-smp', String(cpus));
    if (hasVga) flags.push('-device', 'VGA,romfile=');

    if (needs.usesSstc && !isAtLeast(qemu, 7, 2)) {
      throw new HostError(
        `${kernel.label} takes its timer from the Sstc extension, which QEMU ${qemu.version} lacks: it would print nothing`,
        REMEDY,
      );
    }
    if (needs.lacksPmp && isAtLeast(qemu, 6, 0)) {
      const mismatch = `${kernel.label} sets up no physical memory protection (PMP), so it hangs on QEMU 6 and later`;
      if (isAtLeast(qemu, 7, 2)) flags.push('-cpu', 'rv64,pmp=false');
      else if (kernel.isXv6) throw new HostError(`${mismatch}, and this is ${qemu.version}`, REMEDY);
      if (kernel.isXv6) notice(`${mismatch}. It gets a CPU without PMP: -cpu rv64,pmp=false.`);
    }
    if (disk) {
      flags.push(
        '-drive',
        `${driveOptions(disk)},if=none,id=x0`,
        '-device',
        'virtio-blk-device,drive=x0,bus=virtio-mmio-bus.0',
      );
      const trial = { kernel: kernel.image, cpus, memoryBytes, seed: 0 };
      const isModern =
        needs.hasModernVirtio ?? (await import('./virtio-version.js')).acceptedVirtioVersion(trial) !== 1;
      if (isModern) flags.push('-global', 'virtio-mmio.force-legacy=false');
    }
    return flags;
  },

  haltOf: poweredOff,

  readUart: (register) => `xp /1bx ${hex(UART + register)}`,

  cpuActivity(registers) {
    const pc = parseInt(/^ *pc +([\da-f]+)/m.exec(registers)?.[1] ?? '0', 16);
    // QEMU shows neither the privilege mode nor WFI. xv6's user programs lie below the address of RAM.
    return { pc, isInUserMode: pc < RAM && pc > 0, isWaiting: false };
  },
};
