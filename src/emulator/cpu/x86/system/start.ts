// The states that a CPU starts in.
import type { Jit } from '../../../jit/jit.js';
import { CONTEXT } from '../../../memory/layout.js';
import { CORE_END, CR0, Cr0, CS, ES, FPU, GDTR, GENERAL, GS, IDTR, LDTR, TR } from '../state.js';
import { INITIAL_CONTROL } from '../x87/words.js';
import { DATA_RIGHTS, Descriptor, NO_LIMIT, Rights, UNUSABLE } from './descriptor.js';
import { writeFlags } from './eflags.js';
import type { Segments } from './segments.js';

export interface StartState {
  /**
   * The value of cs for a start in real mode. Without it, the CPU starts as Multiboot specifies: in protected mode,
   * with flat segments and no paging.
   */
  readonly codeSegment?: number;
  readonly eip: number;
  /** The general registers, by number. Those that are not listed start as 0. */
  readonly registers?: Readonly<Record<number, number>>;
}

const FlatSelector = { code: 0x08, data: 0x10 };

export function reset(jit: Jit, segments: Segments, { codeSegment, registers = {} }: StartState): void {
  jit.words.fill(0, CONTEXT / 4, CORE_END / 4);
  writeFlags(jit, 0, 0);
  GENERAL.forEach((register, index) => jit.set(register, registers[index] ?? 0));
  for (const { limit } of [GDTR, IDTR]) jit.set(limit, 0xffff);
  jit.set(CR0, Cr0.ET | (codeSegment === undefined ? Cr0.PE : 0));
  jit.set(FPU.control, INITIAL_CONTROL);
  segments.ring = 0;
  for (const register of [LDTR, TR]) segments.set(register, 0, UNUSABLE);
  for (let register = ES; register <= GS; register++) {
    if (codeSegment === undefined) {
      const rights = DATA_RIGHTS | Rights.big | (register === CS ? Rights.code : 0);
      segments.set(
        register,
        register === CS ? FlatSelector.code : FlatSelector.data,
        new Descriptor(0, NO_LIMIT, rights),
      );
    } else {
      const selector = register === CS ? codeSegment : 0;
      segments.set(register, selector, new Descriptor(selector * 16, 0xffff, DATA_RIGHTS));
    }
  }
}
