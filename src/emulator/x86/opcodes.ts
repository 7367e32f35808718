// The encodings, as the Intel manual's opcode map writes them. The decoder and the random tests both read this table.
//
// Encoding: the opcode's bytes; "/n" if ModRM's reg field must be n; "+r" and "+cc" if its low bits are a register or a
// condition. Operands: a letter for where it is, and one for its size (b byte, w word, v 16 or 32 bits by prefix).
//   E ModRM's register or memory   G ModRM's reg field   M memory only    Z the register in the opcode
//   A the accumulator              I immediate           Is a sign-extended byte   J a relative jump
//   O an absolute address          X at esi              Y at edi         S a segment register

// prettier-ignore
export type Mnemonic =
  | 'add' | 'or' | 'adc' | 'sbb' | 'and' | 'sub' | 'xor' | 'cmp' | 'test' | 'inc' | 'dec' | 'not' | 'neg'
  | 'mul' | 'imul' | 'div' | 'idiv' | 'xadd' | 'cmpxchg' | 'cmpxchg8b'
  | 'rol' | 'ror' | 'rcl' | 'rcr' | 'shl' | 'shr' | 'sar' | 'shld' | 'shrd' | 'bt' | 'bts' | 'btr' | 'btc' | 'bsf' | 'bsr' | 'bswap'
  | 'mov' | 'movseg' | 'movzx' | 'movsx' | 'xchg' | 'cmov' | 'set' | 'lea' | 'cbw' | 'cwd' | 'xlat' | 'nop'
  | 'push' | 'pop' | 'pusha' | 'popa' | 'enter' | 'leave' | 'pushf' | 'popf' | 'sahf' | 'lahf' | 'cmc' | 'clc' | 'stc' | 'cld' | 'std'
  | 'movs' | 'cmps' | 'stos' | 'lods' | 'scas' | 'jcc' | 'jmp' | 'loopne' | 'loope' | 'loop' | 'jecxz' | 'call' | 'ret'
  | 'int' | 'int3' | 'hlt' | 'cli' | 'sti' | 'in' | 'out' | 'movcr' | 'ltr' | 'lgdt' | 'lidt' | 'invlpg' | 'invalid';

export type OperandCode =
  `${'E' | 'G' | 'Z' | 'A' | 'I' | 'J' | 'O' | 'X' | 'Y'}${'b' | 'v'}` | 'Ew' | 'Iw' | 'Is' | 'M' | 'Sw' | 'CL' | '1';

export type Row = readonly [encoding: string, mnemonic: Mnemonic, ...operands: OperandCode[]];

const byte = (value: number): string => value.toString(16).padStart(2, '0');

const ARITHMETIC = (['add', 'or', 'adc', 'sbb', 'and', 'sub', 'xor', 'cmp'] as const).flatMap((name, n): Row[] => [
  [byte(8 * n), name, 'Eb', 'Gb'],
  [byte(8 * n + 1), name, 'Ev', 'Gv'],
  [byte(8 * n + 2), name, 'Gb', 'Eb'],
  [byte(8 * n + 3), name, 'Gv', 'Ev'],
  [byte(8 * n + 4), name, 'Ab', 'Ib'],
  [byte(8 * n + 5), name, 'Av', 'Iv'],
  [`80 /${n}`, name, 'Eb', 'Ib'],
  [`81 /${n}`, name, 'Ev', 'Iv'],
  [`82 /${n}`, name, 'Eb', 'Ib'],
  [`83 /${n}`, name, 'Ev', 'Is'],
]);

const SHIFTS = (['rol', 'ror', 'rcl', 'rcr', 'shl', 'shr', 'shl', 'sar'] as const).flatMap((name, n): Row[] => [
  [`c0 /${n}`, name, 'Eb', 'Ib'],
  [`c1 /${n}`, name, 'Ev', 'Ib'],
  [`d0 /${n}`, name, 'Eb', '1'],
  [`d1 /${n}`, name, 'Ev', '1'],
  [`d2 /${n}`, name, 'Eb', 'CL'],
  [`d3 /${n}`, name, 'Ev', 'CL'],
]);

const UNARY = (['not', 'neg', 'mul', 'imul', 'div', 'idiv'] as const).flatMap((name, n): Row[] => [
  [`f6 /${n + 2}`, name, 'Eb'],
  [`f7 /${n + 2}`, name, 'Ev'],
]);

const BIT_TESTS = (['bt', 'bts', 'btr', 'btc'] as const).flatMap((name, n): Row[] => [
  [`0f ${byte(0xa3 + 8 * n)}`, name, 'Ev', 'Gv'],
  [`0f ba /${n + 4}`, name, 'Ev', 'Ib'],
]);

// prettier-ignore
export const OPCODES: readonly Row[] = [
  ...ARITHMETIC, ...SHIFTS, ...UNARY, ...BIT_TESTS,
  ['40 +r', 'inc', 'Zv'], ['fe /0', 'inc', 'Eb'], ['ff /0', 'inc', 'Ev'],
  ['48 +r', 'dec', 'Zv'], ['fe /1', 'dec', 'Eb'], ['ff /1', 'dec', 'Ev'],
  ['84', 'test', 'Eb', 'Gb'], ['85', 'test', 'Ev', 'Gv'], ['a8', 'test', 'Ab', 'Ib'], ['a9', 'test', 'Av', 'Iv'],
  ['f6 /0', 'test', 'Eb', 'Ib'], ['f7 /0', 'test', 'Ev', 'Iv'],
  ['0f af', 'imul', 'Gv', 'Ev'], ['69', 'imul', 'Gv', 'Ev', 'Iv'], ['6b', 'imul', 'Gv', 'Ev', 'Is'],
  ['0f c0', 'xadd', 'Eb', 'Gb'], ['0f c1', 'xadd', 'Ev', 'Gv'],
  ['0f b0', 'cmpxchg', 'Eb', 'Gb'], ['0f b1', 'cmpxchg', 'Ev', 'Gv'], ['0f c7 /1', 'cmpxchg8b', 'M'],
  ['0f a4', 'shld', 'Ev', 'Gv', 'Ib'], ['0f a5', 'shld', 'Ev', 'Gv', 'CL'],
  ['0f ac', 'shrd', 'Ev', 'Gv', 'Ib'], ['0f ad', 'shrd', 'Ev', 'Gv', 'CL'],
  ['0f bc', 'bsf', 'Gv', 'Ev'], ['0f bd', 'bsr', 'Gv', 'Ev'], ['0f c8 +r', 'bswap', 'Zv'],

  ['88', 'mov', 'Eb', 'Gb'], ['89', 'mov', 'Ev', 'Gv'], ['8a', 'mov', 'Gb', 'Eb'], ['8b', 'mov', 'Gv', 'Ev'],
  ['a0', 'mov', 'Ab', 'Ob'], ['a1', 'mov', 'Av', 'Ov'], ['a2', 'mov', 'Ob', 'Ab'], ['a3', 'mov', 'Ov', 'Av'],
  ['b0 +r', 'mov', 'Zb', 'Ib'], ['b8 +r', 'mov', 'Zv', 'Iv'], ['c6 /0', 'mov', 'Eb', 'Ib'], ['c7 /0', 'mov', 'Ev', 'Iv'],
  ['8c', 'movseg', 'Ev', 'Sw'],
  ['0f b6', 'movzx', 'Gv', 'Eb'], ['0f b7', 'movzx', 'Gv', 'Ew'], ['0f be', 'movsx', 'Gv', 'Eb'], ['0f bf', 'movsx', 'Gv', 'Ew'],
  ['86', 'xchg', 'Eb', 'Gb'], ['87', 'xchg', 'Ev', 'Gv'], ['90 +r', 'xchg', 'Zv', 'Av'],
  ['0f 40 +cc', 'cmov', 'Gv', 'Ev'], ['0f 90 +cc', 'set', 'Eb'],
  ['8d', 'lea', 'Gv', 'M'], ['98', 'cbw', 'Av'], ['99', 'cwd', 'Av'], ['d7', 'xlat', 'Ab'],
  ['0f 18', 'nop', 'M'], ['0f 1e', 'nop', 'Ev'], ['0f 1f', 'nop', 'Ev'],

  ['50 +r', 'push', 'Zv'], ['68', 'push', 'Iv'], ['6a', 'push', 'Is'], ['ff /6', 'push', 'Ev'],
  ['58 +r', 'pop', 'Zv'], ['8f /0', 'pop', 'Ev'], ['60', 'pusha'], ['61', 'popa'], ['9c', 'pushf'], ['9d', 'popf'],
  ['c8', 'enter', 'Iw', 'Ib'], ['c9', 'leave'],
  ['9e', 'sahf'], ['9f', 'lahf'], ['f5', 'cmc'], ['f8', 'clc'], ['f9', 'stc'], ['fc', 'cld'], ['fd', 'std'],

  ['a4', 'movs', 'Yb', 'Xb'], ['a5', 'movs', 'Yv', 'Xv'], ['a6', 'cmps', 'Xb', 'Yb'], ['a7', 'cmps', 'Xv', 'Yv'],
  ['aa', 'stos', 'Yb', 'Ab'], ['ab', 'stos', 'Yv', 'Av'], ['ac', 'lods', 'Ab', 'Xb'], ['ad', 'lods', 'Av', 'Xv'],
  ['ae', 'scas', 'Ab', 'Yb'], ['af', 'scas', 'Av', 'Yv'],

  ['70 +cc', 'jcc', 'Jb'], ['0f 80 +cc', 'jcc', 'Jv'], ['eb', 'jmp', 'Jb'], ['e9', 'jmp', 'Jv'], ['ff /4', 'jmp', 'Ev'],
  ['e0', 'loopne', 'Jb'], ['e1', 'loope', 'Jb'], ['e2', 'loop', 'Jb'], ['e3', 'jecxz', 'Jb'],
  ['e8', 'call', 'Jv'], ['ff /2', 'call', 'Ev'], ['c3', 'ret'], ['c2', 'ret', 'Iw'],
  ['cd', 'int', 'Ib'], ['cc', 'int3'],

  ['f4', 'hlt'], ['fa', 'cli'], ['fb', 'sti'],
  ['e4', 'in', 'Ib'], ['e5', 'in', 'Ib'], ['ec', 'in'], ['ed', 'in'], ['6c', 'in'], ['6d', 'in'],
  ['e6', 'out', 'Ib'], ['e7', 'out', 'Ib'], ['ee', 'out'], ['ef', 'out'], ['6e', 'out'], ['6f', 'out'],
  ['0f 20', 'movcr', 'Ev'], ['0f 22', 'movcr', 'Ev'], ['0f 00 /3', 'ltr', 'Ew'],
  ['0f 01 /2', 'lgdt', 'M'], ['0f 01 /3', 'lidt', 'M'], ['0f 01 /7', 'invlpg', 'M'],
];

/** The manual allows a lock prefix on these, if they write to memory. */
// prettier-ignore
export const LOCKABLE: ReadonlySet<Mnemonic> = new Set([
  'add', 'or', 'adc', 'sbb', 'and', 'sub', 'xor', 'not', 'neg', 'inc', 'dec', 'xchg', 'xadd', 'cmpxchg', 'cmpxchg8b',
  'bts', 'btr', 'btc',
] as const);

/** Their 16-bit forms belong to 16-bit code, which this CPU does not run. */
// prettier-ignore
export const ONLY_32_BIT: ReadonlySet<Mnemonic> = new Set([
  'jcc', 'jmp', 'loop', 'loope', 'loopne', 'jecxz', 'call', 'ret', 'enter', 'leave', 'bswap',
] as const);

export interface Encoding {
  /** 0x0f00 plus the second byte, for a two-byte opcode. */
  readonly opcode: number;
  /** How many opcodes in a row it takes. */
  readonly count: number;
  readonly regField?: number;
}

export function parseEncoding(text: string): Encoding {
  const [bytes, suffix = ''] = text.split(/ (?=[/+])/);
  return {
    opcode: parseInt(bytes.replace(' ', ''), 16),
    count: suffix === '+r' ? 8 : suffix === '+cc' ? 16 : 1,
    regField: suffix.startsWith('/') ? Number(suffix[1]) : undefined,
  };
}

export const usesModRm = ([, , ...operands]: Row): boolean => operands.some((code) => /^[EGMS]/.test(code));
