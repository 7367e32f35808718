import { ElfFile } from '../elf/elf-file.js';
import { FileType, SegmentFlag, SegmentType } from '../elf/format.js';
import { machineName } from '../elf/names.js';
import { targetOfElf } from '../elf/target-mark.js';
import type { Target } from '../targets/index.js';
import { hex } from '../text.js';
import { linkFix } from './refusal.js';

/** A reason why a program would not run, which exec does not look for. */
export interface Obstacle {
  readonly code: 'machine' | 'target' | 'object-file' | 'pie' | 'dynamic' | 'entry';
  readonly reason: string;
  readonly fix: string;
}

export function obstaclesToRunning(file: Uint8Array, target: Target): Obstacle[] {
  const elf = ElfFile.parse(file);
  if (!elf) return [];
  const { header, encoding, segments } = elf;
  const { elfMachine, elfBits, gnu } = target.architecture;
  const obstacles: Obstacle[] = [];
  const add = (code: Obstacle['code'], reason: string, fix: string): void => void obstacles.push({ code, reason, fix });

  const builtFor = targetOfElf(file);
  const isForAnotherTarget = builtFor !== undefined && builtFor !== target.name;
  if (header.machine !== elfMachine || encoding.bits !== elfBits || !encoding.littleEndian) {
    add(
      'machine',
      `wrong machine: it is ELF${encoding.bits} for ${machineName(header.machine)}, and ${target.name} runs ELF${elfBits} for ${machineName(elfMachine)}` +
        (encoding.bits === elfBits ? '' : ', so exec misreads its headers'),
      isForAnotherTarget
        ? `Use it with --target ${builtFor}, or compile it with xv6 build --target ${target.name}.`
        : `Compile it with xv6 build --target ${target.name}, or with ${gnu.prefix}gcc.`,
    );
  }
  if (isForAnotherTarget && obstacles.length === 0) {
    add(
      'target',
      `it was built for ${builtFor}, whose system calls have other numbers`,
      `Build it with --target ${target.name}.`,
    );
  }
  if (header.type === FileType.relocatable) {
    add('object-file', 'it is an object file that has not been linked', linkFix(target));
    return obstacles;
  }
  if (header.type === FileType.shared) {
    add(
      'pie',
      'it is position-independent (a PIE or a shared library), and exec applies no relocations',
      'Compile with -fno-pie and link with -no-pie.',
    );
  }
  if (segments.some(({ type }) => type === SegmentType.interpreter || type === SegmentType.dynamic)) {
    add(
      'dynamic',
      'it is dynamically linked, and xv6 has no dynamic linker',
      "Link with -static -nostdlib, against xv6's library.",
    );
  }
  const startsInCode = segments.some(
    ({ type, flags, vaddr, filesz }) =>
      type === SegmentType.load &&
      flags & SegmentFlag.execute &&
      header.entry >= vaddr &&
      header.entry < vaddr + filesz,
  );
  if (!startsInCode) add('entry', `its entry point ${hex(header.entry)} is outside the code`, 'Link with -e main.');
  return obstacles;
}
