// The encodings, as the Intel manual's opcode map writes them. The decoder and the random tests both read this table.
//
// Encoding: the opcode's bytes; "/n" if ModRM's reg field must be n; "+r" and "+cc" if its low bits are a register or a
// condition. Operands: a letter for where it is, and one for its size (b byte, w word, v 16 or 32 bits by prefix).
//   E ModRM's register or memory   G ModRM's reg field   M memory only    Z the register in the opcode
//   A the accumulator              I immediate           Is a sign-extended byte   J a relative jump
//   O an absolute address          X at esi              Y at edi         S a segment register
//   T the segment register in the opcode   N ModRM's reg field, as a number   R ModRM's register, of 32 bits   DX a port

// prettier-ignore
export type Mnemonic =
  | 'add' | 'or' | 'adc' | 'sbb' | 'and' | 'sub' | 'xor' | 'cmp' | 'test' | 'inc' | 'dec' | 'not' | 'neg'
  | 'mul' | 'imul' | 'div' | 'idiv' | 'xadd' | 'cmpxchg' | 'cmpxchg8b'
  | 'rol' | 'ror' | 'rcl' | 'rcr' | 'shl' | 'shr' | 'sar' | 'shld' | 'shrd' | 'bt' | 'bts' | 'btr' | 'btc' | 'bsf' | 'bsr' | 'bswap'
  | 'mov' | 'movseg' | 'movzx' | 'movsx' | 'xchg' | 'cmov' | 'set' | 'lea' | 'cbw' | 'cwd' | 'xlat' | 'nop'
  | 'push' | 'pop' | 'pusha' | 'popa' | 'enter' | 'leave' | 'pushf' | 'popf' | 'sahf' | 'lahf' | 'cmc' | 'clc' | 'stc' | 'cld' | 'std'
  | 'movs' | 'cmps' | 'stos' | 'lods' | 'scas' | 'jcc' | 'jmp' | 'loopne' | 'loope' | 'loop' | 'jecxz' | 'call' | 'ret'
  | 'int' | 'int3' | 'pause' | 'fence' | 'invalid' | 'x87' | 'fwait'
  | 'loadseg' | 'pushseg' | 'popseg' | 'les' | 'lss' | 'lds' | 'lfs' | 'lgs' | 'ljmp' | 'lcall' | 'lret' | 'iret'
  | 'hlt' | 'cli' | 'sti' | 'in' | 'out' | 'ins' | 'outs' | 'movcr' | 'movdr' | 'lmsw' | 'smsw' | 'clts' | 'invlpg' | 'wbinvd'
  | 'lgdt' | 'lidt' | 'lldt' | 'ltr' | 'sgdt' | 'sidt' | 'sldt' | 'str' | 'cpuid' | 'rdtsc' | 'rdmsr' | 'wrmsr';

export type OperandCode =
  | `${'E' | 'G' | 'Z' | 'A' | 'I' | 'J' | 'O' | 'X' | 'Y'}${'b' | 'v'}`
  | 'Ew'
  | 'Iw'
  | 'Is'
  | 'M'
  | 'Sw'
  | 'Tw'
  | 'N'
  | 'R'
  | 'DX'
  | 'CL'
  | '1';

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

/** The instructions that kernels use, and that programs hardly ever do. */
// prettier-ignore
export const SYSTEM_OPCODES: readonly Row[] = [
  ['8c', 'movseg', 'Ev', 'Sw'], ['8e', 'loadseg', 'Sw', 'Ew'],
  ...['06', '0e', '16', '1e', '0f a0', '0f a8'].map((encoding): Row => [encoding, 'pushseg', 'Tw']),
  ...['07', '17', '1f', '0f a1', '0f a9'].map((encoding): Row => [encoding, 'popseg', 'Tw']),
  ['c4', 'les', 'Gv', 'M'], ['c5', 'lds', 'Gv', 'M'], ['0f b2', 'lss', 'Gv', 'M'], ['0f b4', 'lfs', 'Gv', 'M'], ['0f b5', 'lgs', 'Gv', 'M'],
  ['ea', 'ljmp', 'Iv', 'Iw'], ['ff /5', 'ljmp', 'M'], ['9a', 'lcall', 'Iv', 'Iw'], ['ff /3', 'lcall', 'M'],
  ['cb', 'lret'], ['ca', 'lret', 'Iw'], ['cf', 'iret'],

  ['f4', 'hlt'], ['fa', 'cli'], ['fb', 'sti'],
  ['e4', 'in', 'Ab', 'Ib'], ['e5', 'in', 'Av', 'Ib'], ['ec', 'in', 'Ab', 'DX'], ['ed', 'in', 'Av', 'DX'], ['6c', 'ins', 'Yb'], ['6d', 'ins', 'Yv'],
  ['e6', 'out', 'Ab', 'Ib'], ['e7', 'out', 'Av', 'Ib'], ['ee', 'out', 'Ab', 'DX'], ['ef', 'out', 'Av', 'DX'], ['6e', 'outs', 'Xb'], ['6f', 'outs', 'Xv'],
  ['0f 20', 'movcr', 'R', 'N'], ['0f 22', 'movcr', 'N', 'R'], ['0f 21', 'movdr', 'R', 'N'], ['0f 23', 'movdr', 'N', 'R'],
  ['0f 00 /0', 'sldt', 'Ev'], ['0f 00 /1', 'str', 'Ev'], ['0f 00 /2', 'lldt', 'Ew'], ['0f 00 /3', 'ltr', 'Ew'],
  ['0f 01 /0', 'sgdt', 'M'], ['0f 01 /1', 'sidt', 'M'], ['0f 01 /2', 'lgdt', 'M'], ['0f 01 /3', 'lidt', 'M'],
  ['0f 01 /4', 'smsw', 'Ev'], ['0f 01 /6', 'lmsw', 'Ew'], ['0f 01 /7', 'invlpg', 'M'], ['0f 06', 'clts'], ['0f 09', 'wbinvd'],
  ['0f a2', 'cpuid'], ['0f 31', 'rdtsc'], ['0f 32', 'rdmsr'], ['0f 30', 'wrmsr'],
  ['0f ae /5', 'fence', 'Ev'], ['0f ae /6', 'fence', 'Ev'], ['0f ae /7', 'fence', 'Ev'],
];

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
];

/** The escapes to the x87, whose own table is in x87/opcodes.ts, and the instruction that waits for it. */
export const X87_ESCAPES: readonly Row[] = [
  ['d8 +r', 'x87', 'Ev'],
  ['9b', 'fwait'],
];

/** The instructions that may have a lock prefix, provided that they write to memory. */
// prettier-ignore
export const LOCKABLE: ReadonlySet<Mnemonic> = new Set([
  'add', 'or', 'adc', 'sbb', 'and', 'sub', 'xor', 'not', 'neg', 'inc', 'dec', 'xchg', 'xadd', 'cmpxchg', 'cmpxchg8b',
  'bts', 'btr', 'btc',
] as const);

/** Unprivileged instructions that need a whole PC, because the built-in kernel has no segments and no cycle counter. */
// prettier-ignore
export const ONLY_ON_PC: ReadonlySet<Mnemonic> = new Set([
  'loadseg', 'popseg', 'les', 'lss', 'lds', 'lfs', 'lgs', 'ljmp', 'lcall', 'lret', 'iret',
  'sgdt', 'sidt', 'sldt', 'str', 'smsw', 'cpuid', 'rdtsc',
] as const);

/** Instructions whose 16-bit forms belong to 16-bit code, which the built-in kernel does not run. */
// prettier-ignore
export const ONLY_32_BIT: ReadonlySet<Mnemonic> = new Set([
  'jcc', 'jmp', 'loop', 'loope', 'loopne', 'jecxz', 'call', 'ret', 'enter', 'leave', 'bswap',
] as const);

export interface Encoding {
  /** The first opcode. A two-byte opcode is 0x0f00 plus its second byte. */
  readonly opcode: number;
  /** How many consecutive opcodes the encoding covers. */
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

export const usesModRm = ([, , ...operands]: Row): boolean => operands.some((code) => /^[EGMRS]/.test(code));
