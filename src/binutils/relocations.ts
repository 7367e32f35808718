// Relocations, as `objdump -r` shows them.
import { ElfMachine } from '../elf/format.js';
import { relocationsFor } from '../elf/relocations.js';
import { hex, printable } from '../text.js';
import type { ObjectFile, ObjectSection } from './object-file.js';

/** Names the types from zero upwards. A dash stands for a type that compilers do not use. */
const types = (prefix: string, names: string): (string | undefined)[] =>
  names.split(/\s+/).map((name) => (name === '-' ? undefined : prefix + name));

const TYPE_NAMES: Record<number, (string | undefined)[] | undefined> = {
  [ElfMachine.i386]: types(
    'R_386_',
    `NONE 32 PC32 GOT32 PLT32 COPY GLOB_DAT JUMP_SLOT RELATIVE GOTOFF GOTPC - - - TLS_TPOFF TLS_IE TLS_GOTIE TLS_LE TLS_GD
    TLS_LDM 16 PC16 8 PC8 - - - - - - - - TLS_LDO_32 - - - - - - - - - - GOT32X`,
  ),
  [ElfMachine.riscv]: types(
    'R_RISCV_',
    `NONE 32 64 RELATIVE COPY JUMP_SLOT - - - - - - - - - - BRANCH JAL CALL CALL_PLT GOT_HI20 TLS_GOT_HI20 TLS_GD_HI20
    PCREL_HI20 PCREL_LO12_I PCREL_LO12_S HI20 LO12_I LO12_S TPREL_HI20 TPREL_LO12_I TPREL_LO12_S TPREL_ADD ADD8 ADD16 ADD32
    ADD64 SUB8 SUB16 SUB32 SUB64 - - ALIGN RVC_BRANCH RVC_JUMP RVC_LUI - - - - RELAX SUB6 SET6 SET8 SET16 SET32 32_PCREL -
    PLT32 SET_ULEB128 SUB_ULEB128`,
  ),
};

export interface DescribedRelocation {
  readonly offset: number;
  readonly type: string;
  /** The symbol and the addend, as in "buf+0x8". */
  readonly target: string;
}

/** `digits` is the least number of digits that an addend is written with. */
export function describeRelocations(file: ObjectFile, section: ObjectSection, digits = 0): DescribedRelocation[] {
  const symbols = file.symbolTable;
  return relocationsFor(file.elf, section.index).map(({ offset, type, symbol, addend = 0n }) => {
    const distance = addend === 0n ? '' : addend > 0n ? `+${hex(addend, digits)}` : `-${hex(-addend, digits)}`;
    return {
      offset: Number(offset - (file.isRelocatable ? 0n : section.address)),
      type: TYPE_NAMES[file.elf.header.machine]?.[type] ?? String(type),
      target: printable(symbol === 0 ? '*ABS*' : (symbols[symbol]?.name ?? '*unknown*')) + distance,
    };
  });
}

/** `objdump -r` without a listing, for one section. */
export function relocationRecords(file: ObjectFile, section: ObjectSection): string[] {
  const digits = file.word(0).length;
  const rows = describeRelocations(file, section, digits).map(
    ({ offset, type, target }) => `${file.word(offset)} ${type.padEnd(16)}  ${target}`,
  );
  if (rows.length === 0) return [];
  const heading = `${'OFFSET'.padEnd(digits)} TYPE              VALUE`;
  return [`RELOCATION RECORDS FOR [${printable(section.name)}]:`, heading, ...rows, '', ''];
}
