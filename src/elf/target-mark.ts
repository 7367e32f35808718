import { isTargetName, type TargetName, TARGETS } from '../targets/index.js';
import { ElfFile, stringAt } from './elf-file.js';

/** The two x86 targets have the same ELF header, so `xv6 build` writes the target's name in this unloaded section. */
export const TARGET_SECTION = '.xv6.target';

/** Returns the target that a program is marked with, or else the only one that has its machine. */
export function targetOfElf(bytes: Uint8Array): TargetName | undefined {
  const elf = ElfFile.parse(bytes);
  if (!elf) return undefined;
  const mark = stringAt(elf.contents(elf.sectionNamed(TARGET_SECTION)), 0);
  if (isTargetName(mark)) return mark;
  const candidates = Object.values(TARGETS).filter(
    ({ architecture }) => architecture.elfMachine === elf.header.machine,
  );
  return candidates.length === 1 ? candidates[0].name : undefined;
}
