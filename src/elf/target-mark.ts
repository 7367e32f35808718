import { isTargetName, type TargetName } from '../targets/index.js';
import { ElfFile, stringAt } from './elf-file.js';

/** The two x86 targets have the same ELF header, so `xv6 build` writes the target's name in this unloaded section. */
export const TARGET_SECTION = '.xv6.target';

export function markedTarget(bytes: Uint8Array): TargetName | undefined {
  const elf = ElfFile.parse(bytes);
  const name = elf && stringAt(elf.contents(elf.sectionNamed(TARGET_SECTION)), 0);
  return name && isTargetName(name) ? name : undefined;
}
