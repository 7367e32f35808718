// Explains how a real kernel came to stop, from its CPUs and its memory.
import type { CpuProbe } from '../emulator/cpu/probe.js';
import { readNumber, type Thread } from '../emulator/cpu/thread.js';
import { PAGE_BYTES } from '../targets/index.js';
import { Backtrace } from './backtrace.js';
import { describeCpuFault, isWildJump, meaningOfPanic } from './causes.js';
import { type KernelObserver, labelOf } from './kernel-observer.js';

const INIT_PID = 1;
const MAX_SLEEPERS = 8;
/** The byte offsets in the x86 `struct context`, where swtch saves a thread's registers. */
const X86_CONTEXT = { fp: 12, pc: 16, bytes: 20 };
const RISCV_CONTEXT_WORDS = { sp: 2, fp: 4 };

/** Explains a panic. If a trap handler gave up on a fault, that fault is reported as the cause. */
export function explainPanic(observer: KernelObserver, message: string): string | undefined {
  const { machine, kernel, kernelFaults } = observer;
  const traces = machine.probes.map((cpu) => (cpu.isInUserMode ? undefined : new Backtrace(kernel, cpu)));
  const panicking = machine.probes.filter(({ id }) => (traces[id]?.find('panic') ?? -1) >= 0);
  const meaning = meaningOfPanic(message);

  const faulted = (panicking.length > 0 ? panicking : machine.probes).find(({ id }) => kernelFaults[id]);
  const record = faulted && kernelFaults[faulted.id];
  if (faulted && record) {
    const { fault, thread } = record;
    const backtrace = new Backtrace(kernel, thread);
    return backtrace.under(
      `the kernel faulted on CPU ${faulted.id}${backtrace.describeFaultLocation(isWildJump(fault))}: ${describeCpuFault(fault, thread)}.`,
    );
  }

  const cpu = panicking.find(({ id }) => traces[id]?.find(...(meaning?.detectors ?? [])) !== -1) ?? panicking.at(0);
  const backtrace = cpu && traces[cpu.id];
  if (!cpu || !backtrace) return undefined;
  const place = backtrace.callerOf('panic', ...(meaning?.detectors ?? []));
  const headline = `the kernel panicked on CPU ${cpu.id}${place}${meaning ? `: ${meaning.cause}` : ''}.`;
  return [backtrace.under(headline), observer.describeKillOf(INIT_PID)].filter(Boolean).join('\n');
}

/** Returns a backtrace for each CPU that is running, and for each process that sleeps for anything but a child. */
export function explainHang(observer: KernelObserver): string {
  const { machine, kernel } = observer;
  const activity = machine.cpuActivity();
  const cpus = machine.probes
    .filter(({ id }) => !activity[id].isWaiting)
    .map((cpu) => {
      if (!cpu.isInUserMode)
        return new Backtrace(kernel, observer.inKernel(cpu)).under(`CPU ${cpu.id} is in the kernel:`);
      const process = observer.processOn(cpu);
      return observer.backtraceOf(process, cpu).under(`CPU ${cpu.id} runs ${labelOf(process)}:`);
    });
  return [...cpus, ...describeSleepers(observer)].filter((text) => text.includes('\n')).join('\n');
}

function describeSleepers(observer: KernelObserver): string[] {
  const { machine, kernel, table } = observer;
  const inKernel = machine.probes.find((cpu) => !cpu.isInUserMode && kernel.functionAt(cpu.pc));
  if (!table || !inKernel) return [];
  const sched = kernel.elf?.symbols.find(({ name }) => name === 'sched');
  const [start, end] = sched ? [Number(sched.value), Number(sched.value + sched.size)] : [0, 0];
  const saved = Array.from(table.words, (_, index) => ({
    index,
    thread: savedThread(table.words, index, inKernel),
  })).filter(({ index, thread }) => index > table.firstSlot && thread.pc > start && thread.pc <= end);
  const pageOf = (address: number): number => Math.floor(address / PAGE_BYTES);

  const sleepers = saved.flatMap(({ index, thread }) => {
    // The first saved context is init's, which gives the offset of the context in the struct.
    const process = table.at(table.firstSlot + index - saved[0].index);
    const isRunning = machine.probes.some((cpu) =>
      cpu.isInUserMode ? observer.processOn(cpu).pid === process?.pid : pageOf(cpu.sp) === pageOf(thread.sp),
    );
    const backtrace = new Backtrace(kernel, thread);
    if (!process || isRunning || backtrace.find('sleep') < 0 || backtrace.find('wait', 'kwait', 'sys_wait') >= 0)
      return [];
    return backtrace.under(
      `${labelOf(process)} sleeps${backtrace.callerOf('sched', 'sleep')}:`,
      backtrace.find('sleep'),
    );
  });
  return sleepers.slice(-MAX_SLEEPERS);
}

/** Reads a word of the process table as the start of a saved context on RISC-V, or as a pointer to one on x86. */
function savedThread(words: Uint32Array, index: number, { link, read }: CpuProbe): Thread {
  if (link === undefined) {
    const [fp = 0, pc = 0] = [X86_CONTEXT.fp, X86_CONTEXT.pc].map((offset) =>
      readNumber(read, words[index] + offset, 4),
    );
    return { pc, sp: words[index] + X86_CONTEXT.bytes, fp, read };
  }
  const longAt = (offset: number): number => words[index + offset + 1] * 2 ** 32 + words[index + offset];
  return { pc: longAt(0), sp: longAt(RISCV_CONTEXT_WORDS.sp), fp: longAt(RISCV_CONTEXT_WORDS.fp), link: 0, read };
}
