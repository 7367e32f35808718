// Prints instructions in AT&T syntax, as GNU objdump 2.40 does. The decoder says what an instruction is, and this file
// only spells it.
//
// A new row of the opcode table prints with no change here: its mnemonic, a size suffix if its only sized operand is in
// memory, and its operands from last to first. If it is spelled in another way, give it a line in SPELLINGS. A new kind
// of operand needs a case in `operandText`.
import { hex } from '../../../text.js';
import type { AddressFormatter, Disassembler, Disassembly } from '../disassembler.js';
import {
  type Address,
  decode,
  MAX_INSTRUCTION_BYTES,
  Prefix,
  rowFor,
  OVERRIDES,
  type X86Instruction,
} from './decode.js';
import { Mode } from './mode.js';
import type { Mnemonic, OperandCode } from './opcodes.js';
import { isMeantToFault } from './unsupported.js';

export interface X86Syntax {
  readonly formatAddress: AddressFormatter;
  /** The code is for real mode or a 16-bit segment. */
  readonly code16?: boolean;
}

/** An instruction, with what its spelling depends on although its meaning does not. */
interface Decoded extends X86Instruction {
  /** The operands' codes in the opcode table. */
  readonly codes: readonly OperandCode[];
  readonly prefixes: readonly number[];
  /** The two bytes after the opcode, which are ModRM and SIB if the instruction has those. */
  readonly modRm: number;
  readonly sib: number;
  /** The size of operands and addresses when there is no prefix. */
  readonly defaultSize: 2 | 4;
}

interface Spelling {
  readonly name: string;
  /** The operands, in the order in which they are printed. */
  readonly operands: readonly string[];
}

const WORD_REGISTERS = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];
const BYTE_REGISTERS = ['al', 'cl', 'dl', 'bl', 'ah', 'ch', 'dh', 'bh'];
const SEGMENTS = ['es', 'cs', 'ss', 'ds', 'fs', 'gs'];
const CONDITIONS = ['o', 'no', 'b', 'ae', 'e', 'ne', 'be', 'a', 's', 'ns', 'p', 'np', 'l', 'ge', 'le', 'g'];
const SUFFIXES: Record<number, string> = { 1: 'b', 2: 'w', 4: 'l' };
/** In ModRM's rm field this means that a SIB byte follows, and in SIB's index field that there is no index. */
const ESCAPE = 4;
const ENDBR32 = 0xfb;

const register = (index: number, size: number): string =>
  size === 1 ? `%${BYTE_REGISTERS[index]}` : `%${size === 4 ? 'e' : ''}${WORD_REGISTERS[index]}`;
const unsigned = (value: number, size: number): string => hex(size === 4 ? value >>> 0 : value & (256 ** size - 1));
const signed = (value: number): string => (value < 0 ? `-${hex(-value)}` : hex(value));
const regField = ({ modRm }: Decoded): number => (modRm >> 3) & 7;
const isString = ({ codes }: Decoded): boolean => codes.some((code) => code[0] === 'X' || code[0] === 'Y');

/** Prints an address that ModRM encodes. The text shows the encoding: a zero displacement, and %eiz for an idle SIB. */
function addressText({ base, index, scale, displacement }: Address, { modRm, sib, addressSize }: Decoded): string {
  const hasSib = addressSize === 4 && (modRm & 7) === ESCAPE;
  if (base === undefined && !hasSib) return addressSize === 4 ? unsigned(displacement, 4) : signed(displacement);
  const parts = [base === undefined ? '' : register(base, addressSize)];
  if (index !== undefined) parts.push(register(index, addressSize));
  else if (hasSib && (scale !== 0 || (sib & 7) !== ESCAPE)) parts.push('%eiz');
  if (hasSib && parts.length > 1) parts.push(String(1 << scale));
  return `${modRm >> 6 !== 0 || base === undefined ? signed(displacement) : ''}(${parts.join(',')})`;
}

function operandText(instruction: Decoded, position: number, { formatAddress }: X86Syntax, pc: bigint): string {
  const { mnemonic, addressSize, segment, operandSize } = instruction;
  const [operand, code] = [instruction.operands[position], instruction.codes[position]];
  switch (operand.kind) {
    case 'register':
      return code === 'DX' ? '(%dx)' : register(operand.index, operand.size);
    case 'segment':
      return `%${SEGMENTS[operand.index]}`;
    case 'immediate':
      if (code === 'N') return `%${mnemonic === 'movcr' ? 'cr' : 'db'}${operand.value}`;
      if (code[0] !== 'J') return `$${unsigned(operand.value, operand.size)}`;
      if (code === 'Jb' || operandSize === 4) return formatAddress(BigInt(operand.value));
      // A 16-bit jump wraps around inside its segment.
      return formatAddress((instruction.defaultSize === 2 ? pc & ~0xffffn : 0n) | BigInt(operand.value & 0xffff));
    case 'memory': {
      const { address } = operand;
      if (isString(instruction)) return `%${SEGMENTS[address.segment]}:(${register(address.base ?? 0, addressSize)})`;
      const place = code[0] === 'O' ? unsigned(address.displacement, addressSize) : addressText(address, instruction);
      return segment === undefined ? place : `%${SEGMENTS[segment]}:${place}`;
    }
  }
}

/** Returns the suffix that gives the size of a memory operand, unless a register shows that size already. */
function sizeSuffix({ operands, codes }: Decoded): string {
  const memory = operands.find(({ kind }, i) => kind === 'memory' && codes[i] !== 'M');
  return memory && !codes.some((code) => /^[GAZS]/.test(code)) ? SUFFIXES[memory.size] : '';
}

/** Returns how an instruction's spelling differs from the usual one. `operands` are in the usual order. */
type Rule = (instruction: Decoded, operands: readonly string[]) => Partial<Spelling>;

const named =
  (name?: string): Rule =>
  ({ mnemonic }) => ({ name: name ?? mnemonic });
/** These have a suffix only if a prefix gives them an unusual size. */
const sizedByPrefix =
  (name?: string): Rule =>
  ({ mnemonic, operandSize, defaultSize, operands, codes }) => {
    const isShown = operandSize === defaultSize || operands[0]?.kind === 'register' || codes[0] === 'Jb';
    return { name: (name ?? mnemonic) + (isShown ? '' : SUFFIXES[operandSize]) };
  };
const transfer: Rule = (instruction, operands) => ({
  ...sizedByPrefix()(instruction, operands),
  operands: /^[EM]/.test(instruction.codes[0]) ? [`*${operands[0]}`] : operands,
});
const conditional =
  (stem: string): Rule =>
  ({ opcode }) => ({ name: stem + CONDITIONS[opcode & 15] });
const extension: Rule = ({ mnemonic, operands: [to, from] }) => ({
  name: mnemonic.slice(0, -1) + SUFFIXES[from.size] + SUFFIXES[to.size],
});
const loop: Rule = ({ mnemonic, addressSize, defaultSize }) => ({
  name: mnemonic + (addressSize === defaultSize ? '' : SUFFIXES[addressSize]),
});
const inTableOrder: Rule = (_, operands) => ({ operands: operands.toReversed() });
const each = (rule: Rule, ...mnemonics: Mnemonic[]): Record<string, Rule> =>
  Object.fromEntries(mnemonics.map((mnemonic) => [mnemonic, rule]));

const SPELLINGS: Partial<Record<Mnemonic, Rule>> = {
  ...each(named('mov'), 'movseg', 'movcr', 'movdr'),
  ...each(named(), 'sldt', 'str', 'lldt', 'ltr', 'smsw', 'lmsw'),
  ...each(sizedByPrefix(), 'push', 'pop', 'pusha', 'popa', 'pushf', 'popf', 'leave', 'ret', 'lret', 'iret'),
  ...each(transfer, 'jmp', 'call', 'ljmp', 'lcall'),
  ...each(extension, 'movzx', 'movsx'),
  ...each(loop, 'loop', 'loope', 'loopne'),
  ...each(({ mnemonic, operandSize }) => ({ name: mnemonic + SUFFIXES[operandSize] }), 'lgdt', 'lidt', 'sgdt', 'sidt'),
  pushseg: sizedByPrefix('push'),
  popseg: sizedByPrefix('pop'),
  jcc: conditional('j'),
  set: conditional('set'),
  cmov: conditional('cmov'),
  out: inTableOrder,
  enter: (instruction, operands) => ({ ...sizedByPrefix()(instruction, operands), operands: operands.toReversed() }),
  jecxz: ({ addressSize }) => ({ name: addressSize === 4 ? 'jecxz' : 'jcxz' }),
  cbw: ({ operandSize }) => ({ name: operandSize === 4 ? 'cwtl' : 'cbtw', operands: [] }),
  cwd: ({ operandSize }) => ({ name: operandSize === 4 ? 'cltd' : 'cwtd', operands: [] }),
  ins: (_, [memory]) => ({ operands: ['(%dx)', memory] }),
  outs: (_, [memory]) => ({ operands: [memory, '(%dx)'] }),
  xlat: ({ segment, addressSize }) => ({
    operands: [`%${segment === undefined ? 'ds' : SEGMENTS[segment]}:(${addressSize === 4 ? '%ebx' : '%bx'})`],
  }),
  loadseg: ({ operands: [, source], operandSize }, [from, to]) => ({
    name: 'mov',
    operands: [source.kind === 'register' ? register(source.index, operandSize) : from, to],
  }),
  xchg: ({ opcode, operandSize, defaultSize }) =>
    opcode === 0x90 && operandSize === defaultSize ? { name: 'nop', operands: [] } : {},
  nop(instruction) {
    const { opcode, modRm, prefixes, operandSize } = instruction;
    if (opcode === 0x0f1e && modRm === ENDBR32 && prefixes.includes(Prefix.repeatWhileEqual))
      return { name: 'endbr32', operands: [] };
    if (opcode !== 0x0f18) return {};
    const locality = ['nta', 't0', 't1', 't2'].at(regField(instruction));
    return { name: locality ? `prefetch${locality}` : `nop${SUFFIXES[operandSize]}` };
  },
  fence(instruction) {
    const kind = regField(instruction) - 5;
    if (instruction.operands[0].kind === 'memory') return { name: ['xrstor', 'xsaveopt', 'clflush'][kind] };
    return { name: ['lfence', 'mfence', 'sfence'][kind], operands: [] };
  },
};

function spell(instruction: Decoded, syntax: X86Syntax, pc: bigint): Spelling {
  const { mnemonic, codes } = instruction;
  // A shift by one does not show its count.
  const operands = codes.flatMap((code, i) => (code === '1' ? [] : operandText(instruction, i, syntax, pc))).reverse();
  return { name: mnemonic + sizeSuffix(instruction), operands, ...SPELLINGS[mnemonic]?.(instruction, operands) };
}

function prefixName(prefix: number, defaultSize: number): string | undefined {
  const otherBits = defaultSize === 4 ? 16 : 32;
  if (prefix === Prefix.operandSize) return `data${otherBits}`;
  if (prefix === Prefix.addressSize) return `addr${otherBits}`;
  if (prefix === Prefix.lock) return 'lock';
  if (prefix === Prefix.repeatWhileEqual) return 'repz';
  if (prefix === Prefix.repeatWhileDifferent) return 'repnz';
  const segment = OVERRIDES[prefix];
  return segment === undefined ? undefined : SEGMENTS[segment];
}

const textOf = (prefixes: readonly string[], { name, operands }: Spelling): string =>
  `${[...prefixes, name].join(' ').padEnd(6)} ${operands.join(',')}`.trimEnd();

export function x86Disassembler(syntax: X86Syntax): Disassembler {
  const defaultSize = syntax.code16 ? 2 : 4;
  const mode = Mode.system | (syntax.code16 ? Mode.code16 : 0);
  const nameOf = (prefix: number): string | undefined => prefixName(prefix, defaultSize);

  /** Decodes `body`, which starts at its opcode, as if these prefixes came before it. */
  function decodeWith(prefixes: readonly number[], body: Uint8Array, bodyAddress: bigint): Decoded | undefined {
    const start = Number(bodyAddress) - prefixes.length;
    const instruction = decode(Uint8Array.of(...prefixes, ...body), 0, start, mode);
    if (!instruction) return undefined;
    const [modRm = 0, sib = 0] = body.subarray(body[0] === 0x0f ? 2 : 1);
    const [, , ...codes] = instruction.operands.length > 0 ? rowFor(instruction.opcode, modRm) : [];
    return { ...instruction, codes, prefixes, modRm, sib, defaultSize };
  }

  return (bytes, offset, pc): Disassembly | undefined => {
    const all = bytes.subarray(offset, offset + MAX_INSTRUCTION_BYTES);
    const count = all.findIndex((byte) => !nameOf(byte));
    const [prefixes, body, bodyAddress] = [[...all.subarray(0, count)], all.subarray(count), pc + BigInt(count)];
    // The CPU refuses a misplaced lock, and a listing shows it.
    const effective = prefixes.filter((prefix) => prefix !== Prefix.lock);
    const instruction = count < 0 ? undefined : decodeWith(effective, body, bodyAddress);
    if (!instruction) return { length: 1, text: nameOf(all[0]) ?? `.byte ${hex(all[0])}` };
    if (instruction.mnemonic === 'invalid') {
      const name = isMeantToFault(instruction) ? 'ud2' : '(bad)';
      const names = prefixes.flatMap((prefix) => nameOf(prefix) ?? []);
      return { length: count + (body[0] === 0x0f ? 2 : 1), text: textOf(names, { name, operands: [] }) };
    }

    const spelling = spell(instruction, syntax, pc);
    /** A prefix is printed by name unless the text shows its effect, and so would differ without it. */
    const isShown = (prefix: number, position: number): boolean => {
      const isSegment = (other: number): boolean => OVERRIDES[other] !== undefined;
      const isLike = (other: number): boolean => other === prefix || (isSegment(other) && isSegment(prefix));
      if (prefixes.findLastIndex(isLike) !== position) return false;
      if (isSegment(prefix) && (instruction.mnemonic === 'xlat' || instruction.codes.some((code) => code[0] === 'X')))
        return true;
      const others = effective.filter((other) => !isLike(other));
      const without = decodeWith(others, body, bodyAddress);
      return !without || textOf([], spell(without, syntax, pc)) !== textOf([], spelling);
    };
    const repeatsAlways = isString(instruction) && instruction.mnemonic !== 'cmps' && instruction.mnemonic !== 'scas';
    const names = prefixes
      .flatMap((prefix, position) => (isShown(prefix, position) ? [] : (nameOf(prefix) ?? [])))
      .map((name) => (name === 'repz' && repeatsAlways ? 'rep' : name));
    return { length: instruction.length + count - effective.length, text: textOf(names, spelling) };
  };
}
