import { InputError } from '../errors.js';

export const PAGE_BYTES = 4096;

export type TargetName = 'x86' | 'x86-2009';

export type SyscallName =
  | 'fork'
  | 'exit'
  | 'wait'
  | 'pipe'
  | 'read'
  | 'kill'
  | 'exec'
  | 'fstat'
  | 'chdir'
  | 'dup'
  | 'getpid'
  | 'sbrk'
  | 'sleep'
  | 'uptime'
  | 'open'
  | 'write'
  | 'mknod'
  | 'unlink'
  | 'link'
  | 'mkdir'
  | 'close';

export interface Architecture {
  readonly name: 'i386';
  readonly elfMachine: number;
  readonly elfBits: 32 | 64;
  readonly clangTriple: string;
  /** Flags that clang and GCC both take. */
  readonly compilerFlags: readonly string[];
  readonly linkerEmulation: string;
  readonly syscallVector: number;
}

export interface DiskFormat {
  readonly blockBytes: number;
  /** Whether the disk has a log, and with it a superblock that says where each area starts. */
  readonly hasLog: boolean;
  readonly defaults: { readonly blocks: number; readonly inodes: number; readonly logBlocks: number };
}

/** One version of xv6. Every difference between versions is a field here; no other code asks which one it has. */
export interface Target {
  readonly name: TargetName;
  readonly architecture: Architecture;
  readonly memory: {
    /** `segment`: one run of memory, copied when it grows. `paged`: page tables, and a guard under the stack. */
    readonly model: 'segment' | 'paged';
    /** Pages that the kernel has left to hand out once it has booted. */
    readonly pages: number;
    /** The ranges of addresses where every page table maps the kernel. */
    readonly kernelMappings: readonly (readonly [start: number, end: number])[];
    /** The first address that is not the user's. */
    readonly userLimit: number;
  };
  readonly limits: {
    readonly processes: number;
    readonly filesPerProcess: number;
    readonly filesInAll: number;
    /** Arguments to exec, argv[0] included. */
    readonly arguments: number;
    readonly pipeBytes: number;
  };
  readonly kernel: {
    /** The calls in the order of their numbers, from 1. */
    readonly syscalls: readonly SyscallName[];
    readonly ticksPerSecond: number;
    /** Bytes at the end of a process's memory that no system call accepts as part of a buffer. */
    readonly bufferMargin: number;
    /** A write past the largest file fails, after the whole transactions of this size that fit. 0: it is cut short. */
    readonly transactionBytes: number;
    /** What the kernel prints as it kills a process. */
    readonly killMessage: string;
    readonly userSelectors: { readonly code: number; readonly data: number };
  };
  /** Whether its user.h marks what a function only reads as const. */
  readonly hasConstPrototypes: boolean;
  readonly disk: DiskFormat;
}

const I386: Architecture = {
  name: 'i386',
  elfMachine: 3,
  elfBits: 32,
  clangTriple: 'i386-unknown-none-elf',
  compilerFlags: ['-m32', '-march=i686', '-fcf-protection=none'],
  linkerEmulation: 'elf_i386',
  syscallVector: 64,
};

export const TARGETS: Readonly<Record<TargetName, Target>> = {
  x86: {
    name: 'x86',
    architecture: I386,
    memory: {
      model: 'paged',
      pages: 57_000,
      kernelMappings: [
        [0x8000_0000, 0x8e00_0000],
        [0xfe00_0000, 2 ** 32],
      ],
      userLimit: 0x8000_0000,
    },
    limits: { processes: 64, filesPerProcess: 16, filesInAll: 100, arguments: 31, pipeBytes: 512 },
    kernel: {
      // prettier-ignore
      syscalls: [
        'fork', 'exit', 'wait', 'pipe', 'read', 'kill', 'exec', 'fstat', 'chdir', 'dup', 'getpid',
        'sbrk', 'sleep', 'uptime', 'open', 'write', 'mknod', 'unlink', 'link', 'mkdir', 'close',
      ],
      ticksPerSecond: 100,
      bufferMargin: 0,
      transactionBytes: 1536,
      killMessage: 'pid {pid} {name}: trap {vector} err {error} on cpu 0 eip 0x{pc} addr 0x{address}--kill proc\n',
      userSelectors: { code: 0x1b, data: 0x23 },
    },
    hasConstPrototypes: true,
    disk: { blockBytes: 512, hasLog: true, defaults: { blocks: 1000, inodes: 200, logBlocks: 30 } },
  },
  'x86-2009': {
    name: 'x86-2009',
    architecture: I386,
    memory: { model: 'segment', pages: 256, kernelMappings: [], userLimit: 2 ** 32 },
    limits: { processes: 64, filesPerProcess: 16, filesInAll: 100, arguments: 19, pipeBytes: 512 },
    kernel: {
      // prettier-ignore
      syscalls: [
        'fork', 'exit', 'wait', 'pipe', 'write', 'read', 'close', 'kill', 'exec', 'open',
        'mknod', 'unlink', 'fstat', 'link', 'mkdir', 'chdir', 'dup', 'getpid', 'sbrk', 'sleep',
      ],
      ticksPerSecond: 100,
      bufferMargin: 1,
      transactionBytes: 0,
      killMessage: 'pid {pid} {name}: trap {vector} err {error} on cpu 0 eip {pc} -- kill proc\n',
      userSelectors: { code: 0x23, data: 0x2b },
    },
    hasConstPrototypes: false,
    disk: { blockBytes: 512, hasLog: false, defaults: { blocks: 1024, inodes: 200, logBlocks: 0 } },
  },
};

export const TARGET_NAMES = Object.keys(TARGETS) as TargetName[];

export const isTargetName = (name: string): name is TargetName => Object.hasOwn(TARGETS, name);

export function getTarget(name: string = 'x86'): Target {
  if (!isTargetName(name)) throw new InputError(`there is no target "${name}"`, `Use ${TARGET_NAMES.join(' or ')}.`);
  return TARGETS[name];
}

export const syscallNumber = (target: Target, name: SyscallName): number => target.kernel.syscalls.indexOf(name) + 1;

/** Pages that an address space of `bytes` takes from the kernel, its page tables included. */
export function pagesToHold({ memory }: Target, bytes: number): number {
  const pages = Math.ceil(bytes / PAGE_BYTES);
  if (memory.model === 'segment') return pages;
  const tablesFor = (span: number): number => Math.ceil(span / (1024 * PAGE_BYTES));
  const directoryAndKernelTables = memory.kernelMappings.reduce((sum, [start, end]) => sum + tablesFor(end - start), 1);
  return pages + tablesFor(bytes) + directoryAndKernelTables;
}
