import { resolve } from 'node:path';
import { ElfFile } from '../elf/elf-file.js';
import { FileType, type Segment, SegmentType } from '../elf/format.js';
import { targetOfElf } from '../elf/target-mark.js';
import type { KernelImage } from '../emulator/machines/board.js';
import type { KernelFacts } from '../emulator/machines/real-machine.js';
import { InputError } from '../errors.js';
import { targetOfImage } from '../fs/mount.js';
import { readInput } from '../host/files.js';
import { MAX_INPUT_BYTES } from '../mkfs/entry.js';
import { getTarget, type Target, type TargetName, TARGETS } from '../targets/index.js';
import { hex, printable } from '../text.js';
import { type Platform, PLATFORMS } from './platforms.js';

export interface KernelFile extends KernelFacts {
  /** Absolute. */
  readonly path: string;
  /** Names it in messages. */
  readonly label: string;
  readonly target: Target;
  readonly platform: Platform;
  readonly image: KernelImage;
  /** The RAM that it needs to be loaded. */
  readonly memoryBytes: number;
}

/** Either marks a kernel as xv6, with or without its symbols. */
const XV6_MESSAGES = ['xv6 kernel is booting', 'could not find virtio disk'];
const NAME_THE_KERNEL = 'Give the file that make links, kernel/kernel in a tree; or name the tree: xv6 boot DIR.';

export async function readKernel(path: string, targetName?: TargetName): Promise<KernelFile> {
  const label = printable(path);
  const refuse = (problem: string, remedy = NAME_THE_KERNEL): InputError =>
    new InputError(`${label} ${problem}`, remedy);
  const bytes = await readInput(path, MAX_INPUT_BYTES);
  const elf = ElfFile.parse(bytes);
  if (!elf) {
    throw targetOfImage(bytes)
      ? refuse('is a file system image, not a kernel', 'Give both, as in xv6 boot --kernel kernel/kernel fs.img.')
      : refuse(`is not a kernel: ${bytes.length === 0 ? 'it is empty' : 'it has no ELF header'}`);
  }

  const fits = ({ architecture }: Target): boolean =>
    architecture.elfMachine === elf.header.machine && architecture.elfBits === elf.encoding.bits;
  const own = Object.values(TARGETS).find(fits);
  if (!own || !elf.encoding.littleEndian)
    throw refuse(`is a ${elf.encoding.bits}-bit file for ELF machine ${elf.header.machine}, which no xv6 runs on`);
  const target = getTarget(targetName ?? targetOfElf(bytes) ?? own.name);
  if (!fits(target)) throw refuse(`is for ${own.name}, not for ${target.name}`, 'Leave out --target.');
  const platform = PLATFORMS[target.architecture.name];
  if (!platform) {
    throw refuse(
      `is for ${target.architecture.name}, and only RISC-V kernels can be booted`,
      'Boot its fs.img alone, on the built-in kernel.',
    );
  }

  if (elf.header.type === FileType.relocatable) throw refuse('is an object file, not a linked kernel');
  const segments = elf.segments.filter(({ type, memsz }) => type === SegmentType.load && memsz > 0n);
  if (
    elf.segments.length < elf.header.phnum ||
    segments.some(({ offset, filesz, memsz }) => filesz > memsz || (filesz > 0n && offset + filesz > bytes.length))
  ) {
    throw refuse('is truncated or damaged: a segment does not fit the file', 'Build it again.');
  }
  if (segments.length === 0) throw refuse('has nothing to load');
  const outside = segments.find(({ paddr }) => paddr < platform.ramStart);
  if (outside) {
    throw refuse(
      `is not a kernel: it loads at ${hex(outside.paddr)}, and RAM starts at ${hex(platform.ramStart)}`,
      'Run a program with xv6 run. Link a kernel at the start of RAM.',
    );
  }
  const { entry } = elf.header;
  const first = segments.find(({ vaddr, filesz }) => entry >= vaddr && entry < vaddr + filesz);
  const start = first ? entry - first.vaddr + first.paddr : entry;
  if (!segments.some(({ paddr, filesz }) => start >= paddr && start < paddr + filesz))
    throw refuse(`starts at ${hex(entry)}, where it has no code`, 'Check ENTRY in its linker script.');

  const contents = ({ offset, filesz }: Segment): Uint8Array => bytes.subarray(Number(offset), Number(offset + filesz));
  const loaded = segments.map((segment) => ({ address: Number(segment.paddr), bytes: contents(segment) }));
  return {
    elf,
    path: resolve(path),
    label,
    target,
    platform,
    isXv6: loaded.some((segment) => XV6_MESSAGES.some((message) => Buffer.from(segment.bytes).includes(message))),
    image: { entry: Number(start), segments: loaded },
    memoryBytes: Math.max(...segments.map(({ paddr, memsz }) => Number(paddr + memsz))) - platform.ramStart,
  };
}
