import { TARGET_SECTION } from '../elf/target-mark.js';
import { NAME_BYTES, DIRECT_BLOCKS, ROOT_INODE } from '../fs/format.js';
import { PAGE_BYTES, Sbrk, syscallNumber, type Target } from '../targets/index.js';
import { hex } from '../text.js';

const defines = (values: Record<string, string | number>): string =>
  Object.entries(values)
    .map(([name, value]) => `#define ${name} ${value}\n`)
    .join('');

// prettier-ignore
const KERNEL_HEADERS = ['types', 'stat', 'fcntl', 'fs', 'param', 'syscall', 'memlayout', 'riscv', 'date'];

/**
 * Returns the headers that a tree with kernel/ and user/ folders adds. Most only include the header of the same name.
 */
const headersInFolders = (): Record<string, string> => ({
  ...Object.fromEntries(KERNEL_HEADERS.map((name) => [`kernel/${name}.h`, `#include <${name}.h>\n`])),
  'user/user.h': '#include <user.h>\n',
  'kernel/vm.h': defines({ SBRK_EAGER: 'XV6_SBRK_EAGER', SBRK_LAZY: 'XV6_SBRK_LAZY' }),
  'kernel/file.h': defines({ CONSOLE: 1 }),
  // Programs include these two only because the stock file.h needs them.
  'kernel/spinlock.h': '',
  'kernel/sleeplock.h': '',
});

function memoryLayout({ architecture, memory }: Target): Record<string, string> {
  if (memory.model === 'segment') return {};
  if (architecture.name === 'i386') return { KERNBASE: hex(memory.userLimit) };
  const address = (value: number): string => `${hex(value)}L`;
  return {
    KERNBASE: address(0x8000_0000),
    PHYSTOP: address(0x8800_0000),
    TRAPFRAME: address(memory.userLimit),
    TRAMPOLINE: address(memory.userLimit + PAGE_BYTES),
  };
}

/** Generates the headers whose contents depend on the target. `target.h` is ours; the rest have stock xv6's names. */
export function targetHeaders(target: Target): Record<string, string> {
  const { architecture, memory, limits, kernel, library, disk } = target;
  return {
    ...(library.hasHeaderFolders && headersInFolders()),
    'syscall.h': defines(
      Object.fromEntries(kernel.syscalls.map((name) => [`SYS_${name}`, syscallNumber(target, name)])),
    ),
    'traps.h': architecture.syscallVector ? defines({ T_SYSCALL: architecture.syscallVector }) : '',
    'memlayout.h': defines(memoryLayout(target)),
    'param.h': defines({
      NPROC: limits.processes,
      NOFILE: limits.filesPerProcess,
      NFILE: limits.filesInAll,
      MAXARG: limits.arguments + 1,
      FSSIZE: disk.defaults.blocks,
      ...(disk.hasLog && { LOGSIZE: 30, LOGBLOCKS: 30, MAXOPBLOCKS: 10, NBUF: 30 }),
      ...(limits.pathBytes && { MAXPATH: limits.pathBytes + 1, USERSTACK: 1 }),
      ...(memory.model === 'segment' && { PAGE: PAGE_BYTES }),
      NCPU: 8,
      NINODE: 50,
      NDEV: 10,
      ROOTDEV: 1,
    }),
    'target.h': defines({
      XV6_TARGET: `"${target.name}"`,
      XV6_TARGET_SECTION: `"${TARGET_SECTION}"`,
      XV6_PAGED: Number(memory.model === 'paged'),
      XV6_PAGE_BYTES: PAGE_BYTES,
      XV6_BUFFER_MARGIN: kernel.bufferMargin,
      XV6_PERMISSIONS: Number(memory.hasPermissions),
      XV6_EXIT_STATUS: Number(kernel.hasExitStatus),
      XV6_TRUNCATE: Number(kernel.hasTruncate),
      XV6_LAZY_SBRK: Number(kernel.hasLazySbrk),
      XV6_SBRK_EAGER: Sbrk.eager,
      XV6_SBRK_LAZY: Sbrk.lazy,
      XV6_WIDE_STAT: Number(kernel.hasWideStat),
      XV6_CHECKS_BUFFERS_FIRST: Number(kernel.checksBuffers === 'first'),
      XV6_PAUSE: Number(kernel.syscalls.includes('pause')),
      XV6_FPRINTF: Number(library.hasFprintf),
      XV6_CONST_PROTOTYPES: Number(library.hasConstPrototypes),
      ...(disk.magic && { XV6_DISK_MAGIC: hex(disk.magic) }),
      XV6_HAS_LOG: Number(disk.hasLog),
      XV6_BLOCK_BYTES: disk.blockBytes,
      XV6_DIRECT_BLOCKS: DIRECT_BLOCKS.standard,
      XV6_NAME_BYTES: NAME_BYTES,
      XV6_ROOT_INODE: ROOT_INODE,
      'XV6_EACH_SYSCALL(X)': kernel.syscalls.map((name) => `X(${name})`).join(' '),
    }),
  };
}
