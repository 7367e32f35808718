import { InputError } from '../errors.js';
import { DISK_2009, DISK_2011, DISK_2015, DISK_RISCV } from './disks.js';
import type { Architecture, SyscallName, Target, TargetName } from './target.js';

export type * from './target.js';

export const PAGE_BYTES = 4096;

/** The values of sbrk's second argument, on a target whose sbrk has one. */
export const Sbrk = { eager: 1, lazy: 2 } as const;

const I386: Architecture = {
  name: 'i386',
  elfMachine: 3,
  elfBits: 32,
  clangTriple: 'i386-unknown-none-elf',
  compilerFlags: ['-m32', '-march=i686', '-fcf-protection=none'],
  oldGccFlags: ['-m32', '-march=i686'],
  linkerEmulation: 'elf_i386',
  gnu: { debianPackage: 'gcc-i686-linux-gnu', prefix: 'i686-linux-gnu-' },
  syscallVector: 64,
  argumentsIn: 'stack',
  stackAlignment: 4,
};

const RISCV64: Architecture = {
  name: 'riscv64',
  elfMachine: 243,
  elfBits: 64,
  clangTriple: 'riscv64-unknown-none-elf',
  compilerFlags: ['-march=rv64imac_zicsr_zifencei', '-mabi=lp64', '-mcmodel=medany'],
  oldGccFlags: ['-march=rv64imac', '-mabi=lp64', '-mcmodel=medany'],
  linkerEmulation: 'elf64lriscv',
  gnu: { debianPackage: 'gcc-riscv64-unknown-elf', prefix: 'riscv64-unknown-elf-' },
  argumentsIn: 'registers',
  stackAlignment: 16,
};

/** What the kernels of xv6-public have in common. */
const X86_KERNEL = {
  ticksPerSecond: 100,
  hasExitStatus: false,
  hasTruncate: false,
  hasLazySbrk: false,
  hasWideStat: false,
  opensDevicesByKind: false,
  reclaimsOrphans: false,
  checksAlignmentFirst: false,
  brokenPipe: 'when-full',
  checksBuffers: 'first',
} as const;

/** Under Sv39, xv6 uses the addresses below this. Its last two pages are the trapframe and the trampoline. */
const SV39_END = 2 ** 38;

export const TARGETS: Readonly<Record<TargetName, Target>> = {
  x86: {
    name: 'x86',
    architecture: I386,
    memory: {
      model: 'paged',
      tables: { levels: 2, entries: 1024 },
      hasPermissions: false,
      pages: 57_000,
      kernelMappings: [
        [0x8000_0000, 0x8e00_0000],
        [0xfe00_0000, 2 ** 32],
      ],
      userLimit: 0x8000_0000,
    },
    limits: { processes: 64, filesPerProcess: 16, filesInAll: 100, arguments: 31, pipeBytes: 512 },
    kernel: {
      ...X86_KERNEL,
      // prettier-ignore
      syscalls: [
        'fork', 'exit', 'wait', 'pipe', 'read', 'kill', 'exec', 'fstat', 'chdir', 'dup', 'getpid',
        'sbrk', 'sleep', 'uptime', 'open', 'write', 'mknod', 'unlink', 'link', 'mkdir', 'close',
      ],
      bufferMargin: 0,
      transactionBytes: 1536,
      killMessage: 'pid {pid} {name}: trap {vector} err {error} on cpu 0 eip 0x{pc} addr 0x{address}--kill proc\n',
      userSelectors: { code: 0x1b, data: 0x23 },
    },
    library: { hasConstPrototypes: true, hasFprintf: false, hasHeaderFolders: false },
    disk: DISK_2015,
  },
  'x86-2009': {
    name: 'x86-2009',
    architecture: I386,
    memory: {
      model: 'segment',
      tables: { levels: 0, entries: 0 },
      hasPermissions: false,
      pages: 256,
      kernelMappings: [],
      userLimit: 2 ** 32,
    },
    limits: { processes: 64, filesPerProcess: 16, filesInAll: 100, arguments: 19, pipeBytes: 512 },
    kernel: {
      ...X86_KERNEL,
      // prettier-ignore
      syscalls: [
        'fork', 'exit', 'wait', 'pipe', 'write', 'read', 'close', 'kill', 'exec', 'open',
        'mknod', 'unlink', 'fstat', 'link', 'mkdir', 'chdir', 'dup', 'getpid', 'sbrk', 'sleep',
      ],
      bufferMargin: 1,
      transactionBytes: 0,
      killMessage: 'pid {pid} {name}: trap {vector} err {error} on cpu 0 eip {pc} -- kill proc\n',
      userSelectors: { code: 0x23, data: 0x2b },
    },
    library: { hasConstPrototypes: false, hasFprintf: false, hasHeaderFolders: false },
    disk: DISK_2009,
  },
  riscv: {
    name: 'riscv',
    architecture: RISCV64,
    memory: {
      model: 'paged',
      tables: { levels: 3, entries: 512 },
      hasPermissions: true,
      pages: 32_566,
      kernelMappings: [[SV39_END - 2 * PAGE_BYTES, SV39_END]],
      userLimit: SV39_END - 2 * PAGE_BYTES,
    },
    limits: { processes: 64, filesPerProcess: 16, filesInAll: 100, arguments: 31, pipeBytes: 512, pathBytes: 127 },
    kernel: {
      // prettier-ignore
      syscalls: [
        'fork', 'exit', 'wait', 'pipe', 'read', 'kill', 'exec', 'fstat', 'chdir', 'dup', 'getpid',
        'sbrk', 'pause', 'uptime', 'open', 'write', 'mknod', 'unlink', 'link', 'mkdir', 'close',
      ],
      ticksPerSecond: 10,
      hasExitStatus: true,
      hasTruncate: true,
      hasLazySbrk: true,
      hasWideStat: true,
      opensDevicesByKind: true,
      reclaimsOrphans: true,
      checksAlignmentFirst: true,
      brokenPipe: 'at-once',
      checksBuffers: 'while-copying',
      bufferMargin: 0,
      transactionBytes: 3072,
      killMessage: 'usertrap(): unexpected scause 0x{cause} pid={pid}\n            sepc=0x{pc} stval=0x{value}\n',
    },
    library: { hasConstPrototypes: true, hasFprintf: true, hasHeaderFolders: true },
    disk: DISK_RISCV,
  },
};

/** Every disk that an image alone can identify, each as the target whose programs it holds. */
export const STOCK_DISKS: readonly Target[] = [...Object.values(TARGETS), { ...TARGETS.x86, disk: DISK_2011 }];

export const TARGET_NAMES = Object.keys(TARGETS) as TargetName[];

/** The list of targets as messages give it: "x86, x86-2009 or riscv". */
export const ANY_TARGET = `${TARGET_NAMES.slice(0, -1).join(', ')} or ${TARGET_NAMES.at(-1)}`;

export const isTargetName = (name: string): name is TargetName => Object.hasOwn(TARGETS, name);

export function getTarget(name: string = 'x86'): Target {
  if (!isTargetName(name)) throw new InputError(`there is no target "${name}"`, `Use ${ANY_TARGET}.`);
  return TARGETS[name];
}

export const syscallNumber = (target: Target, name: SyscallName): number => target.kernel.syscalls.indexOf(name) + 1;

/** Returns the bytes that one page table covers, for each level below the root. */
export const tableSpans = ({ memory: { tables } }: Target): number[] =>
  Array.from({ length: Math.max(0, tables.levels - 1) }, (_, level) => PAGE_BYTES * tables.entries ** (level + 1));

/** Returns how many pages an address space of `bytes` takes from the kernel, its page tables included. */
export function pagesToHold(target: Target, bytes: number): number {
  const { tables, kernelMappings } = target.memory;
  const mapped = [bytes, ...kernelMappings.map(([start, end]) => end - start)];
  const lowerTables = tableSpans(target).flatMap((span) => mapped.map((length) => Math.ceil(length / span)));
  const root = tables.levels > 0 ? 1 : 0;
  return lowerTables.reduce((sum, count) => sum + count, root + Math.ceil(bytes / PAGE_BYTES));
}
