import { concat } from '../../bytes.js';
import { PAGE_BYTES } from '../memory/layout.js';
import type { Access } from '../memory/mmu.js';
import type { ReadMemory, Thread } from './thread.js';

/** An exception, as the CPU knows it. */
export type CpuFault =
  | { readonly access: Access; readonly address: bigint; readonly isMapped: boolean }
  /** A clause, as in "it divided by zero". */
  | { readonly description: string };

/** One CPU of a board, as it is now, even while another has its turn. Looking changes nothing. */
export interface CpuProbe extends Thread {
  readonly id: number;
  readonly isInUserMode: boolean;
  /** Where an address lies, whatever its page permits. Undefined if it is not mapped. */
  physical(address: number): number | undefined;
  /** In user mode: the low 32 bits of a pointer that the hardware has, and that xv6 keeps in this process's struct. */
  readonly processKey: number;
  /** The registers or the stack of a program, read as a system call and as its result. */
  readonly callNumber: number;
  callArgument(index: number): bigint;
  readonly callResult: number;
}

/** Hears of a board's traps. An interrupt is not told of until it returns. */
export interface TrapObserver {
  /** A program is about to make a system call. */
  called(cpu: CpuProbe): void;
  /** The pc is still at the instruction. */
  faulted(cpu: CpuProbe, fault: CpuFault): void;
  /** A handler has returned. */
  returned(cpu: CpuProbe): void;
}

/** Reads virtual memory, given a view of bytes that lie in one page. That view is empty if the page is not there. */
export const readByPages =
  (inPage: ReadMemory): ReadMemory =>
  (address, length) => {
    const parts: Uint8Array[] = [];
    for (let at = address, end = address + length; at < end && at >= 0 && Number.isSafeInteger(end);) {
      const count = Math.min(end - at, PAGE_BYTES - (at % PAGE_BYTES));
      const part = inPage(at, count);
      if (count === length) return part;
      parts.push(part);
      if (part.length < count) break;
      at += count;
    }
    return concat(parts);
  };
