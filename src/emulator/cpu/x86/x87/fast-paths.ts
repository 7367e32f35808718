// Each row of the opcode table has a helper, which translated code calls. For the instructions that compilers emit,
// the helper does the usual case in WebAssembly: no stack fault, no operand or result but zeros and normal numbers, and
// no unmasked exception. It leaves all else to `execute`, whose results it must equal bit for bit.
import type { Helper } from '../../../jit/runtime.js';
import { END, openBlock, RETURN } from '../../../wasm/control.js';
import { FunctionBuilder, signature } from '../../../wasm/module.js';
import {
  add,
  and,
  bit,
  eq,
  type I32,
  i32,
  type I64,
  i64,
  isZero,
  load,
  loadAs,
  type Local,
  ltS,
  ltU,
  mul,
  or,
  sar,
  select,
  shl,
  shr,
  type Size,
  store,
  sub,
  widenU,
  xor,
} from '../../../wasm/values.js';
import { FPU, FPU_AFTER_STORE, FPU_OPERAND, FPU_REGISTER_BYTES } from '../state.js';
import { FLOAT_FORMATS, INTEGER_BITS } from './conversions.js';
import { execute, keepsC1 } from './execute.js';
import { memoryBytesOf, memoryOperandOf, type Operation, writesMemory, type X87Row } from './opcodes.js';
import { EXTENDED } from './real.js';
import { SoftFloat, type Unpacked } from './soft-float.js';
import { ALL_EXCEPTIONS, Argument, CONDITION_CODES, ControlBits, Status, TOP_SHIFT } from './words.js';

/** The 80 bits of a register, whatever they encode. */
interface Bits {
  readonly significand: I64;
  readonly signAndExponent: I32;
}

const SIGN = 0x8000;
const OPERAND = i32(FPU_OPERAND);
const ZERO: Unpacked = { sign: i32(0), exponent: i32(0), significand: i64(0) };
const ONE: Unpacked = { sign: i32(0), exponent: i32(EXTENDED.bias), significand: i64(1n << 63n) };

const packed = ({ sign, exponent, significand }: Unpacked): Bits => ({
  significand,
  signAndExponent: or(mul(sign, SIGN), exponent),
});

/** Emits one instruction's accesses to the register stack and to its memory operand. */
class FastPath extends SoftFloat {
  readonly index: I32;
  readonly status = this.let(FPU.status);
  /** The value that the helper returns. */
  result = i32(0);
  private readonly top = this.let(FPU.top);
  private readonly occupied = this.let(FPU.occupied);

  constructor(
    fn: FunctionBuilder,
    readonly row: X87Row,
    readonly argument: Local,
  ) {
    super(fn);
    this.index = and(argument, Argument.index);
  }

  readBits(i = i32(0)): Bits {
    const number = this.physical(i);
    this.giveUpIf(isZero(bit(this.occupied, number)));
    return this.bitsAt(add(mul(number, FPU_REGISTER_BYTES), FPU.registers));
  }

  read(i = i32(0)): Unpacked {
    const { significand, signAndExponent } = this.readBits(i);
    const exponent = this.let(and(signAndExponent, SIGN - 1));
    const isNormal = and(ltS(significand, 0), ltU(sub(exponent, 1), 2 * EXTENDED.bias));
    this.giveUpIf(isZero(or(isNormal, eq(or(significand, widenU(exponent)), 0))));
    return { sign: shr(signAndExponent, 15), exponent, significand };
  }

  /** Writes a register. The path must not give up after this. */
  write({ significand, signAndExponent }: Bits, i = i32(0)): void {
    const number = this.physical(i);
    const offset = mul(number, FPU_REGISTER_BYTES);
    this.emit(store(8, offset, FPU.registers, significand), store(4, offset, FPU.registers + 8, signAndExponent));
    this.emit(this.occupied.set(or(this.occupied, shl(i32(1), number))));
  }

  push(bits: Bits): void {
    this.emit(this.top.set(this.physical(i32(7))));
    this.giveUpIf(bit(this.occupied, this.top));
    this.write(bits);
  }

  bitsAt(address: I32): Bits {
    return { significand: this.let(loadAs('i64', 8, address)), signAndExponent: this.let(load(2, address, 8)) };
  }

  /** Returns the operand that is not st(0). */
  otherOperand(): Unpacked {
    const operand = memoryOperandOf(this.row);
    if (!operand) return this.row.operation === 'ftst' ? ZERO : this.read(this.index);
    const bytes = memoryBytesOf(this.row, 4) as Size | 8;
    const bits = this.let(loadAs('i64', bytes, OPERAND));
    const format = FLOAT_FORMATS[operand];
    if (format) return this.fromFloat(bits, format);
    return this.fromInteger(this.let(sar(shl(bits, 64 - 8 * bytes), 64 - 8 * bytes)));
  }

  finish(): void {
    const { row, top, occupied } = this;
    for (let i = 0; i < row.pops; i++)
      this.emit(occupied.set(and(occupied, xor(shl(i32(1), top), -1))), top.set(and(add(top, 1), 7)));
    const to = writesMemory(row) ? FPU_AFTER_STORE : FPU;
    const status = or(and(this.status, keepsC1(row) ? -1 : ~Status.C1), this.flags);
    this.emit(to.status.set(status), to.top.set(top), to.occupied.set(occupied), this.result.code, RETURN);
  }

  private physical(i: I32): I32 {
    return this.let(and(add(this.top, i), 7));
  }
}

type Emit = (path: FastPath) => void;

const combining =
  (operation: 'add' | 'subtract' | 'multiply' | 'divide', isReversed = false): Emit =>
  (path) => {
    const [top, other] = [path.read(), path.otherOperand()];
    const isToOther = path.row.operand === 'sti,st';
    const result = isToOther === isReversed ? path[operation](top, other) : path[operation](other, top);
    path.write(packed(result), isToOther ? path.index : i32(0));
  };

const compare: Emit = (path) => {
  const ordering = path.compare(path.read(), path.otherOperand());
  path.emit(path.status.set(or(and(path.status, ~CONDITION_CODES), ordering)));
};

const compareToEflags: Emit = (path) => void (path.result = path.compare(path.read(), path.otherOperand()));

const changingSign =
  (change: (signAndExponent: I32) => I32): Emit =>
  (path) => {
    const { significand, signAndExponent } = path.readBits();
    path.write({ significand, signAndExponent: change(signAndExponent) });
  };

const storeTop: Emit = (path) => {
  const operand = memoryOperandOf(path.row);
  if (!operand) return path.write(path.readBits(), path.index);
  const [format, width] = [FLOAT_FORMATS[operand], INTEGER_BITS[operand]];
  if (format) return path.emit(store(8, OPERAND, 0, path.toFloat(path.read(), format)));
  if (width) return path.emit(store(8, OPERAND, 0, path.toInteger(path.read(), width, path.row.operation === 'fstt')));
  const { significand, signAndExponent } = path.readBits();
  path.emit(store(8, OPERAND, 0, significand), store(4, OPERAND, 8, signAndExponent));
};

const FAST_PATHS: Partial<Record<Operation, Emit>> = {
  fld(path) {
    const { operand } = path.row;
    if (operand === 'sti') path.push(path.readBits(path.index));
    else path.push(operand === 'm80fp' ? path.bitsAt(OPERAND) : packed(path.otherOperand()));
  },
  fldz: (path) => path.push(packed(ZERO)),
  fld1: (path) => path.push(packed(ONE)),
  fst: storeTop,
  fstt: storeTop,
  fxch(path) {
    const [top, other] = [path.readBits(), path.readBits(path.index)];
    path.write(other);
    path.write(top, path.index);
  },
  fcmov(path) {
    path.readBits();
    path.readBits(path.index);
    path.write(path.readBits(select(and(path.argument, Argument.conditionHolds), path.index, 0)));
  },

  fadd: combining('add'),
  fsub: combining('subtract'),
  fsubr: combining('subtract', true),
  fmul: combining('multiply'),
  fdiv: combining('divide'),
  fdivr: combining('divide', true),
  fchs: changingSign((bits) => xor(bits, SIGN)),
  fabs: changingSign((bits) => and(bits, SIGN - 1)),
  fsqrt: (path) => path.write(packed(path.squareRoot(path.read()))),
  frndint: (path) => path.write(packed(path.roundToInteger(path.read()))),

  fcom: compare,
  fucom: compare,
  ftst: compare,
  fcomi: compareToEflags,
  fucomi: compareToEflags,

  fldcw(path) {
    const control = path.let(or(and(load(2, OPERAND), ControlBits.writable), ControlBits.alwaysSet));
    path.giveUpIf(and(path.status, or(and(xor(control, -1), ALL_EXCEPTIONS), Status.errorSummary)));
    path.emit(FPU.control.set(control));
  },
  fnstcw: (path) => path.emit(store(4, OPERAND, 0, FPU.control)),
  fnstsw: (path) => path.emit(store(4, OPERAND, 0, or(path.status, shl(FPU.top, TOP_SHIFT)))),
};

const helpers = new Map<X87Row, Helper>();

/** Returns the helper for a row. It takes the bits of `Argument`, and does what `execute` does. */
export function helperFor(row: X87Row): Helper {
  const helper: Helper = helpers.get(row) ?? {
    build(module, memory) {
      const view = new DataView(memory.buffer);
      const type = signature(['i32'], 'i32');
      const fn = new FunctionBuilder(type);
      const argument = fn.parameter(0, 'i32');
      const slowPath = module.importFunction((bits) => execute(view, row, bits), type)(argument).code;
      const emit = row.operand === 'm80bcd' ? undefined : FAST_PATHS[row.operation];
      fn.body = slowPath;
      if (!emit) return fn;
      const path = new FastPath(fn, row, argument);
      emit(path);
      path.finish();
      fn.body = [openBlock(path.slowPath), path.code, END, slowPath];
      return fn;
    },
  };
  helpers.set(row, helper);
  return helper;
}
