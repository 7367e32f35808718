// Prints instructions as GNU objdump 2.40 does. The decoder says what an instruction is, disassemble-spelling.ts spells
// it, and this file adds the prefixes whose effect that spelling does not show.
import { hex } from '../../../text.js';
import type { AddressFormatter, Disassembler } from '../disassembler.js';
import { decode, MAX_INSTRUCTION_BYTES, OVERRIDES, Prefix, rowFor } from './decode.js';
import { type Decoded, isString, SEGMENTS, spell, type Spelling } from './disassemble-spelling.js';
import { Mode } from './mode.js';
import { LOCKABLE, type OperandCode } from './opcodes.js';
import { isMeantToFault } from './unsupported.js';

export interface X86Syntax {
  readonly formatAddress: AddressFormatter;
  /** The code is for real mode or a 16-bit segment. */
  readonly code16?: boolean;
}

/** Returns the empty string for a byte that is not a prefix. */
function prefixName(byte: number, defaultSize: number): string {
  const otherBits = defaultSize === 4 ? 16 : 32;
  if (byte === Prefix.operandSize) return `data${otherBits}`;
  if (byte === Prefix.addressSize) return `addr${otherBits}`;
  if (byte === Prefix.lock) return 'lock';
  if (byte === Prefix.repeatWhileEqual) return 'repz';
  if (byte === Prefix.repeatWhileDifferent) return 'repnz';
  const segment = OVERRIDES[byte];
  return segment === undefined ? '' : SEGMENTS[segment];
}

/** A segment prefix on a conditional jump is a hint that the jump will be taken, or that it will not. */
const BRANCH_HINTS: Record<string, string | undefined> = { cs: ',pn', ds: ',pt' };

/** Some prefixes have another name, and another meaning, on certain instructions. */
function nameInContext(name: string, instruction: Decoded): string {
  const { mnemonic, operands, codes, prefixes } = instruction;
  if (name === 'repz' && isString(instruction) && mnemonic !== 'cmps' && mnemonic !== 'scas') return 'rep';
  if (name === 'repnz' && ['jcc', 'jmp', 'call', 'ret'].includes(mnemonic)) return 'bnd';
  if (name === 'ds' && isIndirectJump(instruction)) return 'notrack';
  if (operands[0]?.kind !== 'memory' || codes[0][0] === 'O') return name;
  const isAtomic = mnemonic === 'xchg' || (LOCKABLE.has(mnemonic) && prefixes.includes(Prefix.lock));
  if (name === 'repz' && (isAtomic || mnemonic === 'mov')) return 'xrelease';
  return name === 'repnz' && isAtomic ? 'xacquire' : name;
}

const isIndirectJump = ({ mnemonic, codes }: Decoded): boolean =>
  (mnemonic === 'jmp' || mnemonic === 'call') && codes[0] === 'Ev';
/** No register shows the size of such an address. One of 16 bits in ModRM is an exception that objdump makes. */
const isAbsolute = ({ operands, codes, addressSize }: Decoded): boolean =>
  codes.some((code) => code[0] === 'O') ||
  (addressSize === 4 &&
    operands.some((each) => each.kind === 'memory' && (each.address.base ?? each.address.index) === undefined));
const isSegment = (prefix: number): boolean => OVERRIDES[prefix] !== undefined;
/** Of several prefixes of one kind, only the last has an effect. */
const isSameKind = (a: number, b: number): boolean => a === b || (isSegment(a) && isSegment(b));

const textOf = (prefixes: readonly string[], { name, operands }: Spelling): string =>
  `${[...prefixes, name].join(' ').padEnd(6)} ${operands.join(',')}`.trimEnd();

/** Drops the n, for "no wait", from the name in an instruction's text. */
const withWait = (text: string): string =>
  text.replace(/\bfn(?!op)(\S+) */, (_, rest: string) => `${`f${rest}`.padEnd(6)} `).trimEnd();

export function x86Disassembler({ formatAddress, code16 }: X86Syntax): Disassembler {
  const defaultSize = code16 ? 2 : 4;
  const mode = Mode.system | (code16 ? Mode.code16 : 0);
  const names = Array.from({ length: 256 }, (_, byte) => prefixName(byte, defaultSize));

  /** Decodes `body`, which starts with an opcode at `address`, as if these prefixes came before it. */
  function decodeWith(prefixes: readonly number[], body: Uint8Array, address: bigint): Decoded | undefined {
    // The CPU refuses a misplaced lock, but a listing shows it.
    const others = prefixes.filter((prefix) => prefix !== Prefix.lock);
    const bytes = others.length > 0 ? Uint8Array.of(...others, ...body) : body;
    const instruction = decode(bytes, 0, Number(address) - others.length, mode);
    if (!instruction) return undefined;
    const afterOpcode = body[0] === 0x0f ? 2 : 1;
    const [modRm, sib] = [body[afterOpcode] ?? 0, body[afterOpcode + 1] ?? 0];
    const { mnemonic, opcode, operands, operandSize, addressSize, segment } = instruction;
    const codes = operands.length > 0 ? (rowFor(opcode, modRm).slice(2) as OperandCode[]) : [];
    const length = instruction.length + prefixes.length - others.length;
    // prettier-ignore
    return { mnemonic, opcode, operands, operandSize, addressSize, segment, length, codes, prefixes, modRm, sib, defaultSize };
  }

  /** Returns the text of an instruction, which names each prefix that makes no difference to the rest of that text. */
  function textWithPrefixes(instruction: Decoded, body: Uint8Array, address: bigint): string {
    const { prefixes, mnemonic, codes } = instruction;
    const segmentName = names[prefixes.findLast(isSegment) ?? 0];
    const isUntracked = segmentName === 'ds' && isIndirectJump(instruction);
    const spellingOf = (each: Decoded): Spelling =>
      spell(isUntracked ? { ...each, segment: undefined } : each, formatAddress, address);
    const textWithout = (prefix: number): string | undefined => {
      const others = prefixes.filter((other) => !isSameKind(other, prefix));
      const without = decodeWith(others, body, address);
      return without && textOf([], spellingOf(without));
    };
    const spelling = spellingOf(instruction);
    const hint = /^(jcc|jecxz|loop)/.test(mnemonic) ? BRANCH_HINTS[segmentName] : undefined;
    // The source of a string instruction shows its segment even when that is the usual one.
    const showsSegment = hint || mnemonic === 'xlat' || codes.some((code) => code[0] === 'X');
    const printed = prefixes.flatMap((prefix, position) => {
      if (prefixes.findLastIndex((other) => isSameKind(other, prefix)) !== position) return names[prefix];
      if (isSegment(prefix) && showsSegment) return [];
      const isNamed =
        (prefix === Prefix.addressSize && isAbsolute(instruction)) || textWithout(prefix) === textOf([], spelling);
      return isNamed ? nameInContext(names[prefix], instruction) : [];
    });
    return textOf(printed, { ...spelling, name: spelling.name + (hint ?? '') });
  }

  const disassemble: Disassembler = (bytes, offset, pc) => {
    const prefixes: number[] = [];
    while (names[bytes[offset + prefixes.length]] && prefixes.length < MAX_INSTRUCTION_BYTES)
      prefixes.push(bytes[offset + prefixes.length]);
    const body = bytes.subarray(offset + prefixes.length, offset + MAX_INSTRUCTION_BYTES);
    const address = pc + BigInt(prefixes.length);
    const instruction = body.length > 0 ? decodeWith(prefixes, body, address) : undefined;
    if (!instruction) return { length: 1, text: names[bytes[offset]] || `.byte ${hex(bytes[offset])}` };
    const { mnemonic, length } = instruction;
    if (mnemonic === 'invalid') {
      const spelling = { name: isMeantToFault(instruction) ? 'ud2' : '(bad)', operands: [] };
      const printed = prefixes.map((prefix) => names[prefix]);
      return { length: prefixes.length + (body[0] === 0x0f ? 2 : 1), text: textOf(printed, spelling) };
    }
    // A listing shows an fwait and the x87 instruction after it as one, so that fwait and fninit read as finit.
    if (mnemonic === 'fwait' && length === 1 && decode(body, 1, 0, mode)?.mnemonic === 'x87') {
      const next = disassemble(bytes, offset + 1, pc + 1n);
      if (next) return { length: 1 + next.length, text: withWait(next.text) };
    }
    if (prefixes.length > 0) return { length, text: textWithPrefixes(instruction, body, address) };
    return { length, text: textOf([], spell(instruction, formatAddress, address)) };
  };
  return disassemble;
}
