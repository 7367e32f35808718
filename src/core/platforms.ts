import type { MakeCpuView } from '../debug/cpu-view.js';
import type { Machine, MachineOptions } from '../emulator/machine/machine.js';
import type { Architecture } from '../targets/index.js';

/** A platform is a kind of computer. Its machine and its debugger are loaded only when they are used. */
export interface Platform {
  readonly ramStart: number;
  /** A kernel's entry lies here or above. */
  readonly kernelStart: number;
  readonly maxCpus: number;
  /** How many bytes of RAM an xv6 with paging assumes, whatever the machine has. */
  readonly xv6MemoryBytes: number;
  readonly defaultMemoryBytes: number;
  readonly maxMemoryBytes: number;
  makeMachine(options: MachineOptions): Promise<Machine>;
  loadCpuView(): Promise<MakeCpuView>;
}

export const PLATFORMS: Record<Architecture['name'], Platform> = {
  i386: {
    ramStart: 0,
    kernelStart: 2 ** 20,
    maxCpus: 8,
    xv6MemoryBytes: 224 * 2 ** 20,
    defaultMemoryBytes: 512 * 2 ** 20,
    maxMemoryBytes: 2 ** 30,
    makeMachine: async (options) => new (await import('../emulator/machine/pc.js')).PcMachine(options),
    loadCpuView: async () => (await import('../debug/x86.js')).viewOfCore,
  },
  riscv64: {
    ramStart: 0x8000_0000,
    kernelStart: 0x8000_0000,
    maxCpus: 8,
    xv6MemoryBytes: 128 * 2 ** 20,
    defaultMemoryBytes: 128 * 2 ** 20,
    maxMemoryBytes: 2 ** 30,
    makeMachine: async (options) => new (await import('../emulator/machine/virt.js')).VirtMachine(options),
    loadCpuView: async () => (await import('../debug/riscv.js')).viewOfHart,
  },
};
