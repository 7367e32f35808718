import { expect, it } from 'vitest';
import { ProcessTable } from '../../dist/introspect/process-table.js';

/** A struct is a pid, a word of the student's, the key, 5 words of saved registers, and the name. */
function tableOf(...processes) {
  const words = new Uint32Array(12 * processes.length);
  processes.forEach(([pid, key, name, saved = 0], i) => {
    words.set([pid, 1, key, 0, saved], 12 * i);
    Buffer.from(words.buffer).write(name, 48 * i + 32);
  });
  return ProcessTable.learn(words, processes[0][1]);
}

it('takes neither a freed slot, nor a saved register, nor a field that is always 1, for a process', () => {
  const table = tableOf([1, 0x1000, 'initcode'], [0, 0x3000, ''], [2, 0x2000, 'sh', 0x3000], [9, 0x3000, 'cat']);
  expect([0x2000, 0x3000, 0x1000, 0x4000].map((key) => table.find(key)?.pid)).toEqual([2, 9, 1, undefined]);
});

it('finds a child that fork has left without a name', () => {
  const table = tableOf([1, 0x1000, 'init'], [2, 0x2000, 'sh'], [3, 0x3000, '']);
  expect([0x2000, 0x3000].map((key) => table.find(key))).toMatchObject([{ name: 'sh' }, { pid: 3, name: '?' }]);
});
