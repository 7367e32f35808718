// Checks a real kernel's disk before the boot, and adds files to it. All other checks are left to the kernel.
import { hasElfMagic } from '../elf/format.js';
import type { Drive } from '../emulator/devices/drive.js';
import { InputError } from '../errors.js';
import type { LayoutHints } from '../fs/file-layout.js';
import { HEAD_BYTES, MAX_HEAD_BYTES, readSuperblock } from '../fs/format.js';
import type { ImageBytes } from '../fs/lazy-copy.js';
import { replayLog } from '../fs/log.js';
import { mount, targetOfImage } from '../fs/mount.js';
import { Additions } from '../fs/pack/additions.js';
import type { Entries } from '../fs/pack/entry.js';
import { mayBeFileSystem } from '../fs/unknown/superblock.js';
import type { Target } from '../targets/index.js';
import { counted, grouped } from '../text.js';
import type { KernelFile } from './kernel-file.js';

/** One boot's own copy of an image. */
export interface DiskImage extends Drive {
  /** The image's name in messages. */
  readonly label: string;
  /** The image's length in bytes, before it was padded to whole sectors. */
  readonly fileBytes: number;
  /** Returns what `mount` needs to change the disk in place. */
  edit(): ImageBytes;
}

function headOf(disk: DiskImage): Uint8Array {
  const head = new Uint8Array(Math.min(MAX_HEAD_BYTES, disk.byteLength));
  disk.read(0, head);
  return head;
}

/** Chooses the target by the disk, because the two x86 targets have kernels that look alike, and disks that do not. */
export function targetOfDisk(disk: DiskImage | undefined, { target }: KernelFile): Target {
  const found = disk && targetOfImage(headOf(disk));
  return found?.architecture === target.architecture ? found : target;
}

/** Throws if the kernel surely cannot use the disk. Returns warnings if it may not. */
export function checkDisk(disk: DiskImage, kernel: KernelFile): string[] {
  const { label } = disk;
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
  return kernel.isXv6 && !layout && !mayBeFileSystem(head, disk.fileBytes)
    ? [`${label} has no superblock of ${kernel.target.name}; the kernel may refuse it.`]
    : [];
}

/** Puts files on the disk. If they are temporary, it returns the function that takes them off again. */
export async function addToDisk(
  disk: DiskImage,
  target: Target,
  { entries, hints }: { entries: Entries; hints?: LayoutHints },
  isTemporary: boolean,
): Promise<(() => void) | undefined> {
  const { bytes, fetch } = disk.edit();
  const { fs } = mount(bytes, disk.label, { ...hints, fetch, willWrite: true });
  const additions = await Additions.of(fs, target, entries);
  if (!isTemporary) return void additions.keep();
  additions.pin(1);
  return () => {
    replayLog(fs.disk);
    additions.pin(-1);
    additions.withdraw();
  };
}
