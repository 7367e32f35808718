// The ways in which a kernel can end a run by itself.
import type { Halt } from '../events.js';

export const poweredOff = (code: number): Halt =>
  code === 0
    ? { outcome: 'finished' }
    : { outcome: 'failed', reason: `the kernel powered off with the failure code ${code}.` };

export const RESET: Halt = { outcome: 'finished', reason: 'the kernel asked for a reset, which ends the run.' };

/** Courses put QEMU's isa-debug-exit device at these ports of a PC. The value written is the exit code. */
export const DEBUG_EXIT_PORTS = [0xf4, 0x501];
