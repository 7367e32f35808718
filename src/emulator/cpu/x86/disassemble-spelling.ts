// Spells an instruction's name and operands in AT&T syntax.
//
// A new row of the opcode table prints with no change here: its mnemonic, a size suffix if its only sized operand is in
// memory, and its operands from last to first. If it is spelled in another way, give it a line in SPELLINGS. A new kind
// of operand needs a case in `operandText`. The test of random instructions compares every row with objdump.
import { hex } from '../../../text.js';
import type { AddressFormatter } from '../disassembler.js';
import { type Address, Prefix, type X86Instruction } from './decode.js';
import type { Mnemonic, OperandCode } from './opcodes.js';
import { spellX87 } from './x87/spelling.js';

/** An instruction, with what its spelling depends on although its meaning does not. */
export interface Decoded extends Pick<
  X86Instruction,
  'mnemonic' | 'opcode' | 'operands' | 'operandSize' | 'addressSize' | 'segment' | 'length'
> {
  /** The operands' codes in the opcode table. */
  readonly codes: readonly OperandCode[];
  readonly prefixes: readonly number[];
  /** The two bytes after the opcode, which are ModRM and SIB if the instruction has those. */
  readonly modRm: number;
  readonly sib: number;
  /** The size of operands and addresses when there is no prefix. */
  readonly defaultSize: 2 | 4;
}

export interface Spelling {
  readonly name: string;
  /** The operands, in the order in which they are printed. */
  readonly operands: readonly string[];
}

const WORD_REGISTERS = ['ax', 'cx', 'dx', 'bx', 'sp', 'bp', 'si', 'di'];
const BYTE_REGISTERS = ['al', 'cl', 'dl', 'bl', 'ah', 'ch', 'dh', 'bh'];
export const SEGMENTS = ['es', 'cs', 'ss', 'ds', 'fs', 'gs'];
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
export const isString = ({ codes }: Decoded): boolean => codes.some((code) => code[0] === 'X' || code[0] === 'Y');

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

function operandText(instruction: Decoded, position: number, formatAddress: AddressFormatter, pc: bigint): string {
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
  name: sizedByPrefix()(instruction, operands).name,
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
/** Newer CPUs count zeros when a bit scan has a repeat prefix, and compilers use that form for all CPUs. */
const countWithRepeat =
  (name: string): Rule =>
  ({ prefixes }) =>
    prefixes.includes(Prefix.repeatWhileEqual) ? { name } : {};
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
  x87: (instruction, [memory]) => spellX87(instruction, memory),
  pushseg: sizedByPrefix('push'),
  popseg: sizedByPrefix('pop'),
  jcc: conditional('j'),
  set: conditional('set'),
  cmov: conditional('cmov'),
  bsf: countWithRepeat('tzcnt'),
  bsr: countWithRepeat('lzcnt'),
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

export function spell(instruction: Decoded, formatAddress: AddressFormatter, pc: bigint): Spelling {
  const { mnemonic, codes } = instruction;
  // A shift by one does not show its count.
  const operands: string[] = [];
  for (let i = codes.length - 1; i >= 0; i--)
    if (codes[i] !== '1') operands.push(operandText(instruction, i, formatAddress, pc));
  const unusual = SPELLINGS[mnemonic]?.(instruction, operands);
  return { name: unusual?.name ?? mnemonic + sizeSuffix(instruction), operands: unusual?.operands ?? operands };
}
