import { type ByteString, roundUp } from '../bytes.js';
import { PAGE_BYTES } from '../targets/index.js';
import { counted } from '../text.js';
import type { MemoryImage, StackSlot } from './image.js';
import { Bad } from './refusal.js';

export const WORD_BYTES = 4;
export const FAKE_RETURN_ADDRESS = 0xffffffff;

export type StackPlan = Pick<MemoryImage, 'size' | 'sp' | 'guard' | 'stackLimit' | 'stack'>;

/** The frame of a call to main(argc, argv), and argv itself, which ends at `top`. */
function frameBelow(
  top: number,
  argv: readonly ByteString[],
  addresses: readonly number[],
): Pick<StackPlan, 'sp' | 'stack'> {
  const vector = top - WORD_BYTES * (argv.length + 1);
  const sp = vector - 3 * WORD_BYTES;
  const stack: StackSlot[] = [
    { role: 'return', address: sp, value: FAKE_RETURN_ADDRESS },
    { role: 'argc', address: sp + WORD_BYTES, value: argv.length },
    { role: 'argv', address: sp + 2 * WORD_BYTES, value: vector },
    ...[...addresses, 0].map((value, index): StackSlot => ({
      role: 'pointer',
      address: vector + WORD_BYTES * index,
      index,
      value,
    })),
    ...argv.map((text, index): StackSlot => ({ role: 'string', address: addresses[index], index, text })),
  ];
  return { sp, stack: stack.sort((a, b) => a.address - b.address) };
}

/** The chapter's layout: a page of stack after the program, then the arguments, packed, with argv[0] lowest. */
export function segmentStack(programBytes: number, argv: readonly ByteString[]): StackPlan {
  const stringBytes = argv.reduce((sum, text) => sum + text.length + 1, 0);
  const paddedBytes = roundUp(stringBytes, WORD_BYTES);
  const vectorArgcArgvBytes = WORD_BYTES * (argv.length + 1 + 2);
  const size = roundUp(programBytes + paddedBytes + vectorArgcArgvBytes + PAGE_BYTES, PAGE_BYTES);

  let next = size - stringBytes;
  const addresses = argv.map((text) => (next += text.length + 1) - text.length - 1);
  return { size, stackLimit: programBytes, ...frameBelow(size - paddedBytes, argv, addresses) };
}

/** A guard page, then one page for the stack and the arguments together. Strings are aligned, with argv[0] highest. */
export function pagedStack(programBytes: number, argv: readonly ByteString[]): StackPlan {
  const guard = roundUp(programBytes, PAGE_BYTES);
  const stackLimit = guard + PAGE_BYTES;
  const size = stackLimit + PAGE_BYTES;

  let top = size;
  const addresses = argv.map((text) => (top -= roundUp(text.length + 1, WORD_BYTES)));
  const frame = frameBelow(top, argv, addresses);
  if (frame.sp < stackLimit) {
    throw new Bad(
      'argument-size',
      `the arguments and their pointers take ${counted(size - frame.sp, 'byte')}, and the stack is one page of 4,096`,
      'Pass shorter arguments, or put the data in a file.',
    );
  }
  return { size, guard, stackLimit, ...frame };
}
