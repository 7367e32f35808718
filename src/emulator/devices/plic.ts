// The platform-level interrupt controller.
import type { Stateful } from '../state.js';
import type { Device, IrqLine } from './device.js';

const Register = { pending: 0x1000, enable: 0x2000, context: 0x200000 };
const ENABLE_STRIDE = 0x80;
const CONTEXT_STRIDE = 0x1000;
const ContextRegister = { threshold: 0, claim: 4 };
const SOURCE_WORDS = 3;
const MAX_PRIORITY = 7;
export const PLIC_BYTES = 0x600000;

interface Context extends Stateful {
  readonly line: IrqLine;
  readonly enabled: Int32Array;
  threshold: number;
}

/**
 * As in QEMU, a source becomes pending each time that its device raises the line, and not because the line is still
 * raised after a claim. The older kernels never clear the UART's transmit interrupt.
 */
export class Plic implements Device {
  readonly savedFields = ['priorities', 'pending', 'claimed', 'contexts'];
  private readonly priorities = new Uint8Array(32 * SOURCE_WORDS);
  private readonly pending = new Int32Array(SOURCE_WORDS);
  private readonly claimed = new Int32Array(SOURCE_WORDS);
  private readonly contexts: Context[];

  /** `lines` has the interrupt line of each context. */
  constructor(lines: readonly IrqLine[]) {
    this.contexts = lines.map((line) => ({
      savedFields: ['enabled', 'threshold'],
      line,
      enabled: new Int32Array(SOURCE_WORDS),
      threshold: 0,
    }));
  }

  irqLine(source: number): IrqLine {
    return (isRaised) => {
      if (setBit(this.pending, source, isRaised)) this.update();
    };
  }

  load(offset: number): number {
    if (offset < Register.pending) return this.priorities.at(offset >> 2) ?? 0;
    if (offset < Register.enable) return this.pending.at((offset - Register.pending) >> 2) ?? 0;
    const context = this.contextAt(offset);
    if (!context) return 0;
    if (offset < Register.context) return context.enabled.at((offset % ENABLE_STRIDE) >> 2) ?? 0;
    if (offset % CONTEXT_STRIDE === ContextRegister.threshold) return context.threshold;
    const source = offset % CONTEXT_STRIDE === ContextRegister.claim ? this.highestPriority(context) : 0;
    if (source === 0) return 0;
    setBit(this.pending, source, false);
    setBit(this.claimed, source, true);
    this.update();
    return source;
  }

  store(offset: number, _: number, value: number): void {
    if (offset > 0 && offset < Register.pending) this.priorities[offset >> 2] = value & MAX_PRIORITY;
    const context = offset >= Register.enable ? this.contextAt(offset) : undefined;
    if (context && offset < Register.context) context.enabled[(offset % ENABLE_STRIDE) >> 2] = value;
    else if (context && offset % CONTEXT_STRIDE === ContextRegister.threshold) context.threshold = value & MAX_PRIORITY;
    else if (context && offset % CONTEXT_STRIDE === ContextRegister.claim) setBit(this.claimed, value, false);
    this.update();
  }

  private contextAt(offset: number): Context | undefined {
    const [start, stride] =
      offset < Register.context ? [Register.enable, ENABLE_STRIDE] : [Register.context, CONTEXT_STRIDE];
    return this.contexts.at(Math.floor((offset - start) / stride));
  }

  /** Returns the context's pending source of highest priority, or 0 if none is above its threshold. */
  private highestPriority({ enabled, threshold }: Context): number {
    let [best, bestPriority] = [0, threshold];
    for (let word = 0; word < SOURCE_WORDS; word++) {
      for (let bits = this.pending[word] & ~this.claimed[word] & enabled[word]; bits !== 0; bits &= bits - 1) {
        const source = 32 * word + 31 - Math.clz32(bits & -bits);
        if (this.priorities[source] > bestPriority) [best, bestPriority] = [source, this.priorities[source]];
      }
    }
    return best;
  }

  private update(): void {
    for (const context of this.contexts) context.line(this.highestPriority(context) !== 0);
  }
}

/** Sets or clears a bit, and returns whether the bit changed. */
function setBit(words: Int32Array, index: number, isSet: boolean): boolean {
  const before = words[index >>> 5];
  words[index >>> 5] = isSet ? before | (1 << index) : before & ~(1 << index);
  return words[index >>> 5] !== before;
}
