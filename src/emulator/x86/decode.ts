import type { Instruction } from '../jit/isa.js';
import type { Size } from '../wasm/values.js';
import {
  LOCKABLE,
  type Mnemonic,
  ONLY_32_BIT,
  OPCODES,
  type OperandCode,
  parseEncoding,
  type Row,
  usesModRm,
} from './opcodes.js';
import { EAX, EBP, ECX, EDI, ESI, ESP } from './state.js';

export const MAX_INSTRUCTION_BYTES = 15;

export interface Address {
  readonly base?: number;
  readonly index?: number;
  /** The index is shifted left by this. */
  readonly scale: number;
  readonly displacement: number;
}

export type OperandForm = { readonly size: Size } & (
  | { readonly kind: 'register' | 'segment'; readonly index: number }
  | { readonly kind: 'memory'; readonly address: Address }
  | { readonly kind: 'immediate'; readonly value: number }
);

export interface X86Instruction extends Instruction {
  readonly mnemonic: Mnemonic;
  readonly operands: readonly OperandForm[];
  /** Its low four bits are the condition, in an instruction that has one. */
  readonly opcode: number;
  readonly operandSize: 2 | 4;
  readonly repeat?: 'whileEqual' | 'whileDifferent';
  /** The byte after the opcode, kept only to name an invalid instruction. */
  readonly modRm?: number;
}

// prettier-ignore
const FLOWS: Partial<Record<Mnemonic, Instruction['flow']>> = {
  jmp: 'jump', call: 'call', ret: 'return',
  int: 'trap', int3: 'trap', invalid: 'trap', hlt: 'trap', cli: 'trap', sti: 'trap', in: 'trap', out: 'trap',
  movcr: 'trap', ltr: 'trap', lgdt: 'trap', lidt: 'trap', invlpg: 'trap',
};

const Prefix = { operandSize: 0x66, lock: 0xf0, repeatWhileDifferent: 0xf2, repeatWhileEqual: 0xf3 };
/** Overrides to es, cs, ss and ds change nothing: in a user program they are all one segment. */
const PREFIXES = new Set([...Object.values(Prefix), 0x26, 0x2e, 0x36, 0x3e]);

const INVALID: Row = ['', 'invalid'];

/** For each opcode, its row for each value of ModRM's reg field. */
const ROWS = new Map<number, { hasModRm: boolean; byRegField: (Row | undefined)[] }>();
for (const row of OPCODES) {
  const { opcode, count, regField } = parseEncoding(row[0]);
  const group = ROWS.get(opcode) ?? { hasModRm: usesModRm(row), byRegField: Array<Row | undefined>(8) };
  if (regField === undefined) group.byRegField.fill(row);
  else group.byRegField[regField] = row;
  for (let i = 0; i < count; i++) ROWS.set(opcode + i, group);
}

/** Reads on past the end of the bytes, as zeros; the caller checks `at` afterwards. */
class Reader {
  constructor(
    private readonly bytes: Uint8Array,
    public at: number,
  ) {}

  unsigned(size: Size): number {
    let value = 0;
    for (let i = 0; i < size; i++) value |= (this.bytes[this.at++] ?? 0) << (8 * i);
    return value;
  }

  signed(size: Size): number {
    return (this.unsigned(size) << (32 - 8 * size)) >> (32 - 8 * size);
  }
}

function readAddress(reader: Reader, modRm: number): Address {
  const mod = modRm >> 6;
  const sib = (modRm & 7) === ESP ? reader.unsigned(1) : (ESP << 3) | (modRm & 7);
  const [scale, index, base] = [sib >> 6, (sib >> 3) & 7, sib & 7];
  const hasBase = mod !== 0 || base !== EBP;
  const displacement = mod === 1 ? reader.signed(1) : mod === 2 || !hasBase ? reader.signed(4) : 0;
  return { base: hasBase ? base : undefined, index: index === ESP ? undefined : index, scale, displacement };
}

export function decode(bytes: Uint8Array, offset: number, pc: number): X86Instruction | undefined {
  const reader = new Reader(bytes, offset);
  const prefixes: number[] = [];
  let opcode = reader.unsigned(1);
  for (; PREFIXES.has(opcode) && prefixes.length < MAX_INSTRUCTION_BYTES - 1; opcode = reader.unsigned(1))
    prefixes.push(opcode);
  if (opcode === 0x0f) opcode = 0x0f00 | reader.unsigned(1);
  const operandSize = prefixes.includes(Prefix.operandSize) ? 2 : 4;

  const group = ROWS.get(opcode);
  const modRm = bytes[reader.at] ?? 0;
  if (group?.hasModRm || isFloatingPoint(opcode)) reader.at++;
  const address = group?.hasModRm && modRm >> 6 !== 3 ? readAddress(reader, modRm) : undefined;
  const [, mnemonic, ...codes] = group?.byRegField[(modRm >> 3) & 7] ?? INVALID;
  let target: number | undefined;

  const operands = codes.map((code: OperandCode): OperandForm => {
    const size = code[1] === 'b' ? 1 : code[1] === 'w' ? 2 : operandSize;
    const register = (index: number): OperandForm => ({ kind: 'register', size, index });
    const memory = (base: number | undefined, displacement = 0): OperandForm => ({
      kind: 'memory',
      size,
      address: { base, scale: 0, displacement },
    });
    switch (code[0]) {
      case 'E':
      case 'M':
        return address ? { kind: 'memory', size, address } : register(modRm & 7);
      case 'G':
        return register((modRm >> 3) & 7);
      case 'S':
        return { kind: 'segment', size, index: (modRm >> 3) & 7 };
      case 'Z':
        return register(opcode & 7);
      case 'A':
        return register(EAX);
      case 'C':
        return { kind: 'register', size: 1, index: ECX };
      case 'O':
        return memory(undefined, reader.signed(4));
      case 'X':
        return memory(ESI);
      case 'Y':
        return memory(EDI);
      case 'J':
        target = (reader.signed(size) + pc + reader.at - offset) >>> 0;
        return { kind: 'immediate', size: 4, value: target };
      case 'I':
        return { kind: 'immediate', size, value: code === 'Is' ? reader.signed(1) : reader.unsigned(size) };
      default:
        return { kind: 'immediate', size: 1, value: 1 };
    }
  });

  const length = Math.min(reader.at - offset, MAX_INSTRUCTION_BYTES);
  if (offset + length > bytes.length) return undefined;
  const isInvalid =
    mnemonic === 'invalid' ||
    reader.at - offset > MAX_INSTRUCTION_BYTES ||
    (codes.includes('M') && !address) ||
    (operandSize === 2 && ONLY_32_BIT.has(mnemonic)) ||
    (prefixes.includes(Prefix.lock) && !(LOCKABLE.has(mnemonic) && operands[0].kind === 'memory'));
  if (isInvalid) return { pc, length, flow: 'trap', mnemonic: 'invalid', operands: [], opcode, operandSize, modRm };

  const repeatPrefix = codes.some((code) => code[0] === 'X' || code[0] === 'Y')
    ? prefixes.findLast((prefix) => prefix > Prefix.lock)
    : undefined;
  const repeat =
    repeatPrefix === undefined ? undefined : repeatPrefix === Prefix.repeatWhileEqual ? 'whileEqual' : 'whileDifferent';
  return {
    pc,
    length,
    flow: FLOWS[mnemonic] ?? 'next',
    target: repeat ? pc : target,
    mnemonic,
    operands,
    opcode,
    operandSize,
    repeat,
  };
}

export const isFloatingPoint = (opcode: number): boolean => opcode >= 0xd8 && opcode <= 0xdf;
