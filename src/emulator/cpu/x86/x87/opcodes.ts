// The x87's encodings. The decoder, the disassembler and the random tests all read this table.
//
// An encoding is an escape opcode, then "/n" for a memory operand with n in ModRM's reg field, or else the whole ModRM
// byte. With "+i", the low three bits of that byte name the register st(i).

/** The size in bytes of each kind of memory operand. The last two are shorter with a 16-bit operand size. */
// prettier-ignore
const MEMORY_BYTES = {
  m32fp: 4, m64fp: 8, m80fp: 10, m16int: 2, m32int: 4, m64int: 8, m80bcd: 10, m2byte: 2, m28byte: 28, m108byte: 108,
} as const;
export type MemoryOperand = keyof typeof MEMORY_BYTES;

export const CONSTANTS = ['fld1', 'fldl2t', 'fldl2e', 'fldpi', 'fldlg2', 'fldln2', 'fldz'] as const;
// prettier-ignore
const FUNCTIONS = [
  'f2xm1', 'fyl2x', 'fptan', 'fpatan', 'fxtract', 'fprem1', 'fdecstp', 'fincstp',
  'fprem', 'fyl2xp1', 'fsqrt', 'fsincos', 'frndint', 'fscale', 'fsin', 'fcos',
] as const;
/** These instructions run even while an unmasked exception is pending. */
const NO_WAIT = ['fninit', 'fnclex', 'fnstcw', 'fnstsw', 'fnstenv', 'fnsave', 'fneni', 'fndisi', 'fnsetpm'] as const;
const WAITING_CONTROL = ['fldcw', 'fldenv', 'frstor'] as const;

/** A mnemonic without the letters that stand for an integer or decimal operand, a pop, or a condition. */
// prettier-ignore
export type Operation =
  | (typeof CONSTANTS | typeof FUNCTIONS | typeof NO_WAIT | typeof WAITING_CONTROL)[number]
  | 'fadd' | 'fmul' | 'fsub' | 'fsubr' | 'fdiv' | 'fdivr'
  | 'fld' | 'fst' | 'fstt' | 'fxch' | 'fcmov' | 'ffree' | 'fnop' | 'fchs' | 'fabs'
  | 'fcom' | 'fucom' | 'fcomi' | 'fucomi' | 'ftst' | 'fxam';

export interface X87Row {
  readonly encoding: string;
  readonly operation: Operation;
  /** The operands in Intel's order, in which the destination comes first. */
  readonly operand?: MemoryOperand | 'sti' | 'st,sti' | 'sti,st' | 'ax';
  /** How many registers the instruction pops at its end. */
  readonly pops: number;
  /** Whether this is an undocumented second encoding, which processors accept and assemblers never emit. */
  readonly isAlias?: boolean;
}

const row = (encoding: string, operation: Operation, operand?: X87Row['operand'], pops = 0): X87Row => ({
  encoding,
  operation,
  operand,
  pops,
});
const alias = (...fields: Parameters<typeof row>): X87Row => ({ ...row(...fields), isAlias: true });
const byte = (value: number): string => value.toString(16);

/** The operations of the four arithmetic opcodes, by ModRM's reg field. Number 3 also pops. */
const BY_REG_FIELD = ['fadd', 'fmul', 'fcom', 'fcom', 'fsub', 'fsubr', 'fdiv', 'fdivr'] as const;

function arithmeticRows(operation: Operation, n: number): X87Row[] {
  const pops = n === 3 ? 1 : 0;
  const inMemory = (['m32fp', 'm32int', 'm64fp', 'm16int'] as const).map((operand, i) =>
    row(`${byte(0xd8 + 2 * i)} /${n}`, operation, operand, pops),
  );
  const modRm = `${byte(0xc0 + 8 * n)}+i`;
  if (operation === 'fcom')
    return [...inMemory, row(`d8 ${modRm}`, operation, 'sti', pops), alias(`dc ${modRm}`, operation, 'sti', pops)];
  // With st(i) as the destination, the plain and the reversed operations trade places.
  const traded = BY_REG_FIELD[n < 4 ? n : n ^ 1];
  return [
    ...inMemory,
    row(`d8 ${modRm}`, operation, 'st,sti'),
    row(`dc ${modRm}`, traded, 'sti,st'),
    row(`de ${modRm}`, traded, 'sti,st', 1),
  ];
}

// prettier-ignore
export const X87_OPCODES: readonly X87Row[] = [
  ...BY_REG_FIELD.flatMap(arithmeticRows),
  ...([['d9', 'm32fp'], ['dd', 'm64fp'], ['df', 'm16int'], ['db', 'm32int']] as const).flatMap(([opcode, operand]) => [
    row(`${opcode} /0`, 'fld', operand), row(`${opcode} /2`, 'fst', operand), row(`${opcode} /3`, 'fst', operand, 1),
  ]),
  row('db /5', 'fld', 'm80fp'), row('df /5', 'fld', 'm64int'), row('df /4', 'fld', 'm80bcd'), row('d9 c0+i', 'fld', 'sti'),
  row('db /7', 'fst', 'm80fp', 1), row('df /7', 'fst', 'm64int', 1), row('df /6', 'fst', 'm80bcd', 1),
  row('dd d0+i', 'fst', 'sti'), row('dd d8+i', 'fst', 'sti', 1), alias('df d0+i', 'fst', 'sti', 1), alias('df d8+i', 'fst', 'sti', 1),
  // fisttp came after the i686, but QEMU's default CPU has it.
  row('df /1', 'fstt', 'm16int', 1), row('db /1', 'fstt', 'm32int', 1), row('dd /1', 'fstt', 'm64int', 1),
  row('d9 c8+i', 'fxch', 'sti'), alias('dd c8+i', 'fxch', 'sti'), alias('df c8+i', 'fxch', 'sti'),
  ...['da', 'db'].flatMap((opcode) => ['c0', 'c8', 'd0', 'd8'].map((modRm) => row(`${opcode} ${modRm}+i`, 'fcmov', 'st,sti'))),
  row('dd c0+i', 'ffree', 'sti'), row('df c0+i', 'ffree', 'sti', 1),

  row('de d9', 'fcom', undefined, 2), alias('de d0+i', 'fcom', 'sti', 1),
  row('dd e0+i', 'fucom', 'sti'), row('dd e8+i', 'fucom', 'sti', 1), row('da e9', 'fucom', undefined, 2),
  row('db f0+i', 'fcomi', 'st,sti'), row('df f0+i', 'fcomi', 'st,sti', 1),
  row('db e8+i', 'fucomi', 'st,sti'), row('df e8+i', 'fucomi', 'st,sti', 1),
  row('d9 e4', 'ftst'), row('d9 e5', 'fxam'), row('d9 e0', 'fchs'), row('d9 e1', 'fabs'), row('d9 d0', 'fnop'),
  ...CONSTANTS.map((operation, i) => row(`d9 ${byte(0xe8 + i)}`, operation)),
  ...FUNCTIONS.map((operation, i) => row(`d9 ${byte(0xf0 + i)}`, operation)),

  row('d9 /5', 'fldcw', 'm2byte'), row('d9 /7', 'fnstcw', 'm2byte'), row('dd /7', 'fnstsw', 'm2byte'), row('df e0', 'fnstsw', 'ax'),
  row('d9 /4', 'fldenv', 'm28byte'), row('d9 /6', 'fnstenv', 'm28byte'), row('dd /4', 'frstor', 'm108byte'), row('dd /6', 'fnsave', 'm108byte'),
  row('db e2', 'fnclex'), row('db e3', 'fninit'), row('db e0', 'fneni'), row('db e1', 'fndisi'), row('db e4', 'fnsetpm'),
];

const BY_ENCODING = new Map(X87_OPCODES.map((each) => [each.encoding, each]));

/** Returns the row for an escape opcode and its ModRM byte, or undefined if that encoding is reserved. */
export function x87RowFor(opcode: number, modRm: number): X87Row | undefined {
  const find = (rest: string): X87Row | undefined => BY_ENCODING.get(`${byte(opcode)} ${rest}`);
  return modRm < 0xc0 ? find(`/${(modRm >> 3) & 7}`) : (find(byte(modRm)) ?? find(`${byte(modRm & ~7)}+i`));
}

export const memoryOperandOf = ({ operand }: X87Row): MemoryOperand | undefined =>
  operand?.startsWith('m') ? (operand as MemoryOperand) : undefined;

/** Returns the size of an instruction's memory operand in bytes, or 0 if it has none. */
export function memoryBytesOf(row: X87Row, operandSize: 2 | 4): number {
  const operand = memoryOperandOf(row);
  const bytes = operand ? MEMORY_BYTES[operand] : 0;
  return bytes >= MEMORY_BYTES.m28byte && operandSize === 2 ? bytes - MEMORY_BYTES.m28byte / 2 : bytes;
}

const isAmong = (operations: readonly Operation[], { operation }: X87Row): boolean => operations.includes(operation);

export const waits = (row: X87Row): boolean => !isAmong(NO_WAIT, row);
/** A control instruction is not recorded as the last instruction, so that a handler can find the one that failed. */
export const isControl = (row: X87Row): boolean => isAmong(NO_WAIT, row) || isAmong(WAITING_CONTROL, row);
export const writesMemory = (row: X87Row): boolean =>
  memoryOperandOf(row) !== undefined && (isAmong(['fst', 'fstt'], row) || isAmong(NO_WAIT, row));
