import { TARGET_SECTION } from '../elf/target-mark.js';
import { NAME_BYTES, DIRECT_BLOCKS, ROOT_INODE } from '../fs/format.js';
import { PAGE_BYTES, syscallNumber, type Target } from '../targets/index.js';
import { hex } from '../text.js';

const defines = (values: Record<string, string | number>): string =>
  Object.entries(values)
    .map(([name, value]) => `#define ${name} ${value}\n`)
    .join('');

/** The headers whose contents come from the target's row. `target.h` is ours; the rest have stock xv6's names. */
export function targetHeaders(target: Target): Record<string, string> {
  const { architecture, memory, limits, kernel, disk } = target;
  return {
    'syscall.h': defines(
      Object.fromEntries(kernel.syscalls.map((name) => [`SYS_${name}`, syscallNumber(target, name)])),
    ),
    'traps.h': defines({ T_SYSCALL: architecture.syscallVector }),
    'memlayout.h': memory.model === 'paged' ? defines({ KERNBASE: hex(memory.userLimit) }) : '',
    'param.h': defines({
      NPROC: limits.processes,
      NOFILE: limits.filesPerProcess,
      NFILE: limits.filesInAll,
      MAXARG: limits.arguments + 1,
      FSSIZE: disk.defaults.blocks,
      ...(disk.hasLog && { LOGSIZE: disk.defaults.logBlocks, MAXOPBLOCKS: 10 }),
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
      XV6_CONST_PROTOTYPES: Number(target.hasConstPrototypes),
      XV6_HAS_LOG: Number(disk.hasLog),
      XV6_BLOCK_BYTES: disk.blockBytes,
      XV6_DIRECT_BLOCKS: DIRECT_BLOCKS,
      XV6_NAME_BYTES: NAME_BYTES,
      XV6_ROOT_INODE: ROOT_INODE,
      'XV6_EACH_SYSCALL(X)': kernel.syscalls.map((name) => `X(${name})`).join(' '),
    }),
  };
}
