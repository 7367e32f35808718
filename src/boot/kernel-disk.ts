// What we check of a real kernel's disk, and add to it. The kernel itself is the judge of all else.
import { hasElfMagic } from '../elf/format.js';
import { InputError } from '../errors.js';
import { HEAD_BYTES, readSuperblock } from '../fs/format.js';
import { replayLog } from '../fs/log.js';
import { mount, targetOfImage } from '../fs/mount.js';
import type { PrivateDisk } from '../host/private-disk.js';
import { findClues } from '../host/tree-headers.js';
import type { Target } from '../targets/index.js';
import { counted, grouped, printable } from '../text.js';
import { Additions } from './additions.js';
import type { BootOptions } from './boot.js';
import type { KernelFile } from './kernel-file.js';
import type { Operation } from './operation.js';

function headOf(disk: PrivateDisk): Uint8Array {
  const head = new Uint8Array(Math.min(HEAD_BYTES, disk.byteLength));
  disk.read(0, head);
  return head;
}

/** The two x86 targets have kernels that look alike, and disks that do not. */
export function targetOfDisk(disk: PrivateDisk | undefined, { target }: KernelFile): Target {
  const found = disk && targetOfImage(headOf(disk));
  return found?.architecture === target.architecture ? found : target;
}

export function checkDisk(disk: PrivateDisk, kernel: KernelFile, notice: (text: string) => void): void {
  const label = printable(disk.path);
  const head = headOf(disk);
  const target = targetOfImage(head);
  const layout = target && readSuperblock(head, target.disk);
  if (target && target.architecture !== kernel.target.architecture) {
    throw new InputError(
      `${kernel.label} is a kernel for ${kernel.target.name}, and ${label} is an image for ${target.name}`,
      `Give the fs.img of the kernel's tree, or make one with xv6 mkfs --target ${kernel.target.name}.`,
    );
  }
  if (kernel.isXv6 && hasElfMagic(head))
    throw new InputError(`${label} is an ELF file, not a file system image`, "Give the fs.img of the kernel's tree.");
  const neededBytes = layout ? layout.blocks * layout.format.blockBytes : kernel.isXv6 ? HEAD_BYTES : 1;
  if (disk.fileBytes < neededBytes) {
    const expected = layout ? `, and its superblock says ${grouped(neededBytes)}` : '';
    throw new InputError(
      `${label} is truncated: it has ${counted(disk.fileBytes, 'byte')}${expected}`,
      'Copy it again, or make it again.',
    );
  }
  if (kernel.isXv6 && !layout) notice(`${label} has no superblock of ${kernel.target.name}; the kernel may refuse it.`);
}

/** Puts the files of `--add` on the disk. Returns what takes them off again, if the disk is to be saved without them. */
export async function addToDisk(
  disk: PrivateDisk,
  operation: Operation,
  { save, layout, crashAfterWrites }: BootOptions,
): Promise<(() => void) | undefined> {
  const { bytes, fetch } = disk.lend();
  const clues = await findClues(disk.path, layout);
  const { fs } = mount(bytes, printable(disk.path), { ...clues, fetch, willWrite: true });
  const additions = new Additions(fs, operation.target);
  await operation.addFiles(additions);
  // Taking them off would replay the log, and the disk would no longer be as the crash left it.
  if (!save || crashAfterWrites !== undefined) return void additions.keep();
  additions.pin(1);
  return () => {
    replayLog(fs.disk);
    additions.pin(-1);
    additions.withdraw();
  };
}
