// Random RV64IMAC instructions, as text. The assembler encodes them, so nothing here comes from our decoder's table.
import type { Random } from '../../../support/random.js';

export const SCRATCH_BYTES = 64;
export const REGISTERS = Array.from({ length: 32 }, (_, i) => `x${i}`);
/** The registers that the three-bit fields of compressed instructions name. */
const POPULAR = REGISTERS.slice(8, 16);
const words = (text: string) => text.split(' ');

export function edgyValue(random: Random) {
  const low = BigInt(random.edgyWord());
  return BigInt.asUintN(
    64,
    random.pick([
      () => random.pick([0n, -1n, 1n, 1n << 63n, -1n << 31n]),
      () => (random.pick([1n, -1n]) << BigInt(random.below(64))) + BigInt(random.below(3) - 1),
      () => BigInt.asIntN(32, low),
      () => (BigInt(random.edgyWord()) << 32n) | low,
      () => (BigInt(random.word()) << 32n) | BigInt(random.word()),
    ])(),
  );
}

/** Chooses the operands for one case. */
export class Operands {
  /** No random instruction writes these three registers. `base` points at the middle of the scratch memory. */
  readonly base: string;
  readonly fuel: string;
  readonly hash: string;
  private readonly free: string[];
  /** A few registers get most of the use, so that instructions depend on each other and operands coincide. */
  private readonly favourites: string[];

  constructor(readonly random: Random) {
    const spare = [...REGISTERS.slice(3, 8), ...REGISTERS.slice(16, 30)];
    const taken = [0, 1, 2].map(() => spare.splice(random.below(spare.length), 1)[0]);
    [this.base, this.fuel, this.hash] = taken;
    this.free = REGISTERS.filter((name) => !taken.includes(name));
    this.favourites = [random.pick(this.free), random.pick(this.free), random.pick(POPULAR), random.pick(POPULAR)];
  }

  any(...except: string[]): string {
    const name = this.random.pick(this.random.oneIn(3) ? this.free : this.favourites);
    return except.includes(name) ? this.any(...except) : name;
  }

  popular() {
    return this.random.pick(this.random.oneIn(2) ? POPULAR : this.favourites.slice(2));
  }

  between(low: number, high: number) {
    const edges = [low, high, -1, 0, 1, 31, 32].filter((value) => value >= low && value <= high);
    return this.random.oneIn(3) ? this.random.pick(edges) : low + this.random.below(high - low + 1);
  }

  nonZero(low: number, high: number) {
    return this.between(low, high) || high;
  }

  /** Returns a random offset from the middle of the scratch memory. */
  place(alignment: number) {
    return (this.random.below(SCRATCH_BYTES - 7) & -alignment) - SCRATCH_BYTES / 2;
  }

  /** Sets a register so that `offset` from it is in the scratch memory. */
  aim(register: string, offset: number, alignment = this.random.pick([1, 8])) {
    return `lla ${register}, middle + ${this.place(alignment) - offset}`;
  }
}

type Form = (name: string, operands: Operands) => string;

const short = (text: string) => `.option rvc; ${text}; .option norvc`;
/** Returns an instruction that changes the hash, which shows whether a jump over it was taken. */
const skipped = ({ hash }: Operands) => `addi ${hash}, ${hash}, 77`;
const ordering = ({ random }: Operands) => random.pick(['', '.aq', '.rl', '.aqrl']);
const widthOf = (name: string) => (/^c\..w/.test(name) || name.endsWith('.w') ? 4 : 8);

/** Makes a jump to the place that `@` stands for, forward or backward, over as much as `reach` bytes. */
function leap(o: Operands, reach: number, jump: string) {
  const gap = `.space ${2 * o.random.below(o.random.oneIn(4) ? reach / 2 - 10 : 4)}`;
  return o.random.oneIn(2)
    ? `${jump}; ${skipped(o)}; j 2f; ${gap}; 2:`.replace('@', '2f')
    : `j 1f; 2: j 3f; ${gap}; 1: ${jump}; ${skipped(o)}; 3:`.replace('@', '2b');
}

const threeRegisters: Form = (name, o) => `${name} ${o.any()}, ${o.any()}, ${o.any()}`;

function access(name: string, o: Operands) {
  if (o.random.oneIn(2)) return `${name} ${o.any()}, ${o.place(o.random.pick([1, 8]))}(${o.base})`;
  const [address, offset] = [o.any('x0'), o.between(-2048, 2047)];
  return `${o.aim(address, offset)}; ${name} ${o.any()}, ${offset}(${address})`;
}

function shortAccess(name: string, o: Operands) {
  const [address, slots] = name.endsWith('sp') ? ['x2', 64] : [o.popular(), 32];
  const data = address !== 'x2' ? o.popular() : name.startsWith('c.l') ? o.any('x0') : o.any();
  const offset = widthOf(name) * o.between(0, slots - 1);
  return `${o.aim(address, offset)}; ${short(`${name} ${data}, ${offset}(${address})`)}`;
}

function atomic(name: string, o: Operands) {
  const address = o.any('x0');
  return `${o.aim(address, 0, widthOf(name))}; ${name}${ordering(o)} ${o.any()}, ${o.any()}, (${address})`;
}

/** Makes a test of lr and sc. The second store, if there is one, has no reservation. */
function reservation(name: string, o: Operands) {
  const address = o.any('x0');
  const store = () => `${name.replace('lr', 'sc')}${ordering(o)} ${o.any(address)}, ${o.any()}, (${address})`;
  const load = `${name}${ordering(o)} ${o.any(address)}, (${address})`;
  return `${o.aim(address, 0, widthOf(name))}; ${load}; ${store()}; ${o.random.oneIn(2) ? store() : ''}`;
}

/** Makes a computed jump, which must ignore the lowest bit of its target. */
function computedJump(name: string, o: Operands) {
  const [target, offset] = [o.any('x0'), name === 'jalr' ? o.between(-2048, 2047) : 0];
  const jump = name === 'jalr' ? `jalr ${o.any()}, ${offset}(${target})` : short(`${name} ${target}`);
  return `lla ${target}, 2f + ${o.random.below(2) - offset}; ${jump}; ${skipped(o)}; 2:`;
}

export const BRANCHES = words('beq bne blt bge bltu bgeu');

const FORMS: [names: string[], Form][] = [
  [words('add sub sll slt sltu xor srl sra or and addw subw sllw srlw sraw'), threeRegisters],
  [words('mul mulh mulhsu mulhu div divu rem remu mulw divw divuw remw remuw'), threeRegisters],
  [
    words('addi slti sltiu xori ori andi addiw'),
    (name, o) => `${name} ${o.any()}, ${o.any()}, ${o.between(-2048, 2047)}`,
  ],
  [words('slli srli srai'), (name, o) => `${name} ${o.any()}, ${o.any()}, ${o.between(0, 63)}`],
  [words('slliw srliw sraiw'), (name, o) => `${name} ${o.any()}, ${o.any()}, ${o.between(0, 31)}`],
  [words('lui auipc'), (name, o) => `${name} ${o.any()}, ${o.between(-0x80000, 0x7ffff) & 0xfffff}`],
  [words('lb lh lw ld lbu lhu lwu sb sh sw sd'), access],
  [words('add and max maxu min minu or swap xor').flatMap((name) => [`amo${name}.w`, `amo${name}.d`]), atomic],
  [words('lr.w lr.d'), reservation],
  [BRANCHES, (name, o) => leap(o, 4096, `${name} ${o.any()}, ${o.any()}, @`)],
  [['jal'], (name, o) => leap(o, 8192, `${name} ${o.any()}, @`)],
  [words('jalr c.jr c.jalr'), computedJump],
  [['fence'], (_, o) => o.random.pick(['fence', 'fence rw, w', 'fence.tso', 'fence.i'])],

  [words('c.lw c.ld c.sw c.sd c.lwsp c.ldsp c.swsp c.sdsp'), shortAccess],
  [words('c.sub c.xor c.or c.and c.subw c.addw'), (name, o) => short(`${name} ${o.popular()}, ${o.popular()}`)],
  [words('c.mv c.add'), (name, o) => short(`${name} ${o.any()}, ${o.any('x0')}`)],
  [words('c.li c.addiw'), (name, o) => short(`${name} ${o.any('x0')}, ${o.between(-32, 31)}`)],
  [['c.addi'], (name, o) => short(`${name} ${o.any('x0')}, ${o.nonZero(-32, 31)}`)],
  [['c.andi'], (name, o) => short(`${name} ${o.popular()}, ${o.between(-32, 31)}`)],
  [['c.lui'], (name, o) => short(`${name} ${o.any('x0', 'x2')}, ${o.nonZero(-32, 31) & 0xfffff}`)],
  [['c.addi16sp'], (name, o) => short(`${name} x2, ${16 * o.nonZero(-32, 31)}`)],
  [['c.addi4spn'], (name, o) => short(`${name} ${o.popular()}, x2, ${4 * o.between(1, 255)}`)],
  [['c.slli'], (name, o) => short(`${name} ${o.any()}, ${o.between(1, 63)}`)],
  [words('c.srli c.srai'), (name, o) => short(`${name} ${o.popular()}, ${o.between(1, 63)}`)],
  [words('c.beqz c.bnez'), (name, o) => leap(o, 256, short(`${name} ${o.popular()}, @`))],
  [['c.j'], (name, o) => leap(o, 2048, short(`${name} @`))],
  // These encodings include hints, which do nothing: c.addi to x0, c.addi of 0, c.li and c.lui to x0.
  [['c.nop'], (_, o) => `.half ${o.random.pick([0x0001, 0x0015, 0x0501, 0x4015, 0x6005])}`],
];

export const INSTRUCTIONS = new Map(
  FORMS.flatMap(([names, form]) => names.map((name) => [name, (o: Operands) => form(name, o)] as const)),
);
