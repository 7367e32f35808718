import type { ElfFile } from '../../elf/elf-file.js';
import { SectionFlag, SymbolType } from '../../elf/format.js';
import { decode } from '../../emulator/cpu/riscv/decode.js';
import { describeUnsupported, identifyUnsupported } from '../../emulator/cpu/riscv/unsupported.js';
import type { Target } from '../../targets/index.js';
import { hex, printable } from '../../text.js';

/** No image holds a program with this much code, and a damaged symbol table may claim far more. */
const MAX_SCANNED_BYTES = 2 ** 20;

/** Yields the code of each function that the symbol table names. Other bytes of a section may be data. */
function* functionsOf(elf: ElfFile): Generator<{ name: string; address: bigint; code: Uint8Array }> {
  let room = MAX_SCANNED_BYTES;
  for (const { name, info, value, size, section: index } of elf.symbols) {
    const section = elf.sections.at(index);
    if ((info & 0xf) !== SymbolType.function || !section || !(section.flags & SectionFlag.execute)) continue;
    const start = Number(value - section.address);
    const code = elf.contents(section).subarray(start, start + Math.min(Number(size), room));
    room -= code.length;
    yield { name, address: value, code };
  }
}

/**
 * Returns a warning for the first instruction of each extension that the CPU lacks. That is only a warning, since that
 * code may never run. x86 code is not scanned: the length of an unknown instruction is unknown too.
 */
export function missingInstructions(elf: ElfFile | undefined, { architecture }: Target): string[] {
  if (architecture.name !== 'riscv64' || elf?.header.machine !== architecture.elfMachine) return [];
  const warnings = new Map<string | undefined, string>();
  for (const { name, address, code } of functionsOf(elf)) {
    for (let at = 0, instruction; (instruction = decode(code, at, 0)); at += instruction.length) {
      const missing = instruction.mnemonic === 'illegal' && identifyUnsupported(instruction.bits);
      if (!missing || warnings.has(missing.extension)) continue;
      const place = `${printable(name)} (at ${hex(address + BigInt(at))})`;
      warnings.set(missing.extension, `${place} has ${describeUnsupported(missing)}`);
    }
  }
  return [...warnings.values()];
}
