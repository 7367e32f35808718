// Random pieces of RISC-V program. Those that loop take an `id` to make their labels unique.
import { BRANCHES, edgyValue, INSTRUCTIONS, type Operands } from './random-instructions.js';

/** The size of the memory at the label `arena`. */
export const ARENA_BYTES = 5 * 4096;

export const WRITERS = [...INSTRUCTIONS.values()];
const constant = (o: Operands) => `li ${o.any()}, ${edgyValue(o.random)}`;
export const sequence = (o: Operands, length: number) =>
  Array.from({ length }, () => (o.random.oneIn(8) ? constant : o.random.pick(WRITERS))(o)).join('\n');

/** Mixes a register into the hash and gives another a fresh value, since long runs would otherwise settle on zeros. */
export function stir(o: Operands) {
  const { hash } = o;
  const temporary = o.any('x0');
  return `add ${hash}, ${hash}, ${o.any()}; li ${temporary}, 0x5851f42d; mul ${hash}, ${hash}, ${temporary}
    srli ${temporary}, ${hash}, 29; xor ${hash}, ${hash}, ${temporary}; addi ${hash}, ${hash}, 1
    srai ${o.any()}, ${hash}, ${o.between(0, 63)}`;
}

/** Makes a graph of blocks with random jumps, whose loops can have several entries. It runs until `fuel` is spent. */
export function tangle(o: Operands, id: number, fuel: number) {
  const { random } = o;
  const [blocks, functions] = [2 + random.below(14), 1 + random.below(3)];
  const links = Array.from({ length: functions }, () => random.pick(['x1', 'x1', o.any('x0')]));
  const anyBlock = () => `block${id}_${random.below(blocks)}`;
  const sometimes = (code: string) => `bltz ${o.hash}, 4f; ${code}; 4:`;
  const jump = (callee = random.below(functions), register = o.any('x0')) =>
    random.pick([
      () => `${random.pick(BRANCHES)} ${o.any()}, ${o.hash}, ${anyBlock()}`,
      () => `${random.pick(BRANCHES)} ${o.any()}, ${o.any()}, ${anyBlock()}; bgez ${o.hash}, ${anyBlock()}`,
      () => `andi ${register}, ${o.hash}, 3; 4: addi ${register}, ${register}, -1; bgez ${register}, 4b`,
      () => sometimes(`jal ${o.any()}, ${anyBlock()}`),
      () => sometimes(`lla ${register}, ${anyBlock()}; jalr ${o.any()}, ${register}`),
      () => `jal ${links[callee]}, function${id}_${callee}`,
      () => `call ${links[callee]}, function${id}_${callee}`,
      () => `lla ${register}, function${id}_${callee}; jalr ${links[callee]}, ${register}`,
    ])();
  const body = Array.from(
    { length: blocks },
    (_, i) => `block${id}_${i}: addi ${o.fuel}, ${o.fuel}, -1; bltz ${o.fuel}, done${id}
      ${sequence(o, random.below(4))}\n${stir(o)}\n${jump()}`,
  );
  const callees = links.map((register, i) => {
    const [result, back] = [o.any(register), `jr ${register}`];
    const work = `xor ${result}, ${result}, ${register}; sd ${result}, ${o.place(8)}(${o.base})`;
    return `.space ${random.pick([0, 4096])}; function${id}_${i}: ${random.pick(['', sometimes(back)])} ${work}; ${back}`;
  });
  return `li ${o.fuel}, ${fuel}\n${body.join('\n')}\nj block${id}_0\n${callees.join('\n')}\ndone${id}:`;
}

/**
 * Makes a loop that looks like memset or memmove, or nearly so, with its instructions in any order. It is run many
 * times on parts of the arena, which may overlap, and then the arena goes into the hash.
 */
export function bulkLoop(o: Operands, id: number) {
  const { random, fuel, hash } = o;
  const chosen = ['x0'];
  while (chosen.length < 7) chosen.push(o.any(...chosen));
  const [, to, from, value, count, limit, temporary] = chosen;
  const size = random.pick([0, 0, 0, 1, 2, 3]);
  const stride = (random.oneIn(6) ? random.pick([-1, 2]) : 1) << size;
  const isCopy = random.oneIn(2);
  const offset = () => random.pick([0, -stride, o.between(-9, 9)]);
  const load = `l${'bhwd'[size]}${size < 3 && random.oneIn(2) ? 'u' : ''} ${value}, ${offset()}(${from})`;
  const store = `s${'bhwd'[size]} ${random.pick([value, value, value, value, 'x0', isCopy ? count : 'x0'])}, ${offset()}(${to})`;
  const body = isCopy ? (random.oneIn(8) ? [store, load] : [load, store]) : [store];
  const counters = [
    [to, stride],
    [from, stride],
    [count, random.pick([-1, 1, 3])],
  ] as const;
  for (const [name, step] of counters) body.splice(random.below(body.length + 1), 0, `addi ${name}, ${name}, ${step}`);
  const [counter, step] = random.pick(counters);
  const [less, more] = step > 0 ? [counter, limit] : [limit, counter];
  const test = random.pick(['bne', 'bne', 'bltu', 'bltu', 'blt', 'bgeu']);
  const bits = (register: string, first: number, width: number) =>
    `slli ${register}, ${hash}, ${64 - first - width}; srli ${register}, ${register}, ${64 - width}`;
  const overArena = (code: string) =>
    `lla ${to}, arena; lla ${limit}, arena + ${ARENA_BYTES}; 1: ${code}; addi ${to}, ${to}, 8; bne ${to}, ${limit}, 1b`;
  const absorb = (register: string) =>
    `add ${hash}, ${hash}, ${register}; li ${temporary}, 0x5851f42d; mul ${hash}, ${hash}, ${temporary}
    srli ${temporary}, ${hash}, 29; xor ${hash}, ${hash}, ${temporary}`;
  const pointAt = (register: string, first: number) =>
    `${bits(register, first, random.pick([4, 9, 12]))}; lla ${temporary}, arena + 8192; add ${register}, ${register}, ${temporary}`;
  return `li ${fuel}, 4000
    bulk${id}: andi ${temporary}, ${fuel}, 63; bnez ${temporary}, 2f
    ${overArena(`ld ${value}, (${to}); ${absorb(value)}; sd ${hash}, (${to})`)}
    2: ${pointAt(to, 0)}; ${pointAt(from, 12)}; ${bits(count, 24, 12)}; mv ${value}, ${hash}
    ${bits(limit, 36, 8)}; addi ${limit}, ${limit}, 1; addi ${count}, ${count}, 1024
    li ${temporary}, ${step}; mul ${limit}, ${limit}, ${temporary}; add ${limit}, ${limit}, ${counter}
    1: ${body.join('; ')}; ${test} ${test === 'bgeu' || (test === 'bne' && random.oneIn(2)) ? [more, less] : [less, more]}, 1b
    ${[to, from, value, count].map(absorb).join('\n')}
    addi ${fuel}, ${fuel}, -1; bgez ${fuel}, bulk${id}`;
}
