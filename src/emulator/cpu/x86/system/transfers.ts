// Everything that loads cs: far jumps, calls and returns, and the way into and out of a handler.
import { hex } from '../../../../text.js';
import type { Jit } from '../../../jit/jit.js';
import { Exception, IDT_BIT, protectionFault, selectorFault, Unsupported, Vector } from '../exceptions.js';
import { USER_RING } from '../mode.js';
import { CS, ESP, Flag, GENERAL, IDTR, IOPL_SHIFT, UNPRIVILEGED_FLAGS, SS, SYSTEM_FLAGS, TR } from '../state.js';
import { type Descriptor, Rights, dplOf, SystemType, TYPE_32_BIT, typeIn } from './descriptor.js';
import { readFlags, writeFlags } from './eflags.js';
import type { LinearMemory } from './paging.js';
import { rplOf, type Segments } from './segments.js';

const TASK_SWITCH = 'switches tasks in hardware';

/** A stack with its own copy of the stack pointer, so that a fault leaves esp as it was. */
class Stack {
  private readonly mask: number;

  constructor(
    private readonly memory: LinearMemory,
    private readonly segment: Descriptor,
    public pointer: number,
    private readonly ring: number,
    private readonly size: number,
  ) {
    this.mask = segment.isBig ? -1 : 0xffff;
  }

  push(value: number): void {
    this.move(-this.size);
    this.memory.write(this.top, this.size, value, this.ring === USER_RING);
  }

  pop(): number {
    const value = this.memory.read(this.top, this.size, this.ring === USER_RING);
    this.move(this.size);
    return value;
  }

  move(bytes: number): void {
    this.pointer = (this.pointer & ~this.mask) | ((this.pointer + bytes) & this.mask);
  }

  private get top(): number {
    const offset = (this.pointer & this.mask) >>> 0;
    if (this.segment.roomAt(offset) < this.size) throw new Exception(Vector.stackFault, 0);
    return this.segment.base + offset;
  }
}

/** Performs far control transfers. Each method takes the return eip if it needs one, and returns the new eip. */
export class Transfers {
  constructor(
    private readonly jit: Jit,
    private readonly memory: LinearMemory,
    private readonly segments: Segments,
    private readonly biosHandlerOf: (vector: number) => number,
  ) {}

  /** Performs a far jump, or a far call if `returnTo` is given. */
  far(selector: number, offset: number, size: number, returnTo?: number): number {
    const { segments } = this;
    const code = segments.isProtected ? this.codeInThisRing(selector, offset) : undefined;
    const stack = this.currentStack(size);
    if (returnTo !== undefined) {
      stack.push(segments.selector(CS));
      stack.push(returnTo);
    }
    this.enter(selector, code, segments.ring, stack);
    return offset;
  }

  farReturn(size: number, argumentBytes: number): number {
    const stack = this.currentStack(size);
    const eip = stack.pop();
    const selector = stack.pop() & 0xffff;
    stack.move(argumentBytes);
    return this.returnTo(selector, eip, stack, size, argumentBytes);
  }

  interruptReturn(size: number): number {
    const { jit, segments } = this;
    const { ring, isProtected } = segments;
    const before = jit.get(SYSTEM_FLAGS);
    if (isProtected && before & Flag.NT) throw new Unsupported(TASK_SWITCH);
    const stack = this.currentStack(size);
    const eip = stack.pop();
    const selector = stack.pop() & 0xffff;
    const eflags = stack.pop();
    if (isProtected && ring === 0 && eflags & Flag.VM) throw new Unsupported('enters virtual-8086 mode');
    this.returnTo(selector, eip, stack, size, 0);
    const guarded = (ring === 0 ? Flag.IOPL : 0) | (ring << IOPL_SHIFT <= (before & Flag.IOPL) ? Flag.IF : 0);
    writeFlags(jit, eflags, (UNPRIVILEGED_FLAGS | guarded) & (size === 2 ? 0xffff : -1));
    return eip;
  }

  /** Enters a handler. `isSoftware` means that an `int` instruction asked for it, so the gate's DPL is checked. */
  interrupt(vector: number, error: number | undefined, isSoftware: boolean, returnTo: number): number {
    const { jit, memory, segments } = this;
    if (!segments.isProtected) return this.realInterrupt(vector, returnTo);
    const entry = 8 * vector;
    const refuse = (as: number = Vector.generalProtection): Exception => new Exception(as, entry | IDT_BIT);
    if (entry + 7 > jit.get(IDTR.limit)) throw refuse();
    const low = memory.read(jit.get(IDTR.base) + entry, 4);
    const high = memory.read(jit.get(IDTR.base) + entry + 4, 4);
    const type = typeIn(high);
    const kind = type | TYPE_32_BIT;
    if (kind !== SystemType.interruptGate && kind !== SystemType.trapGate && type !== SystemType.taskGate)
      throw refuse();
    if (isSoftware && dplOf(high) < segments.ring) throw refuse();
    if (!(high & Rights.present)) throw refuse(Vector.notPresent);
    if (type === SystemType.taskGate) throw new Unsupported(TASK_SWITCH);

    const selector = low >>> 16;
    const code = segments.lookUp(selector);
    if (!code.isCode || code.ring > segments.ring) throw protectionFault(selector);
    const size = type & TYPE_32_BIT ? 4 : 2;
    const eip = ((size === 4 ? high & ~0xffff : 0) | (low & 0xffff)) >>> 0;
    checkTarget(code, selector, eip);

    const ring = code.isConforming ? segments.ring : code.ring;
    const inner = ring < segments.ring ? this.stackOfRing(ring) : undefined;
    const stack = inner ? new Stack(memory, inner.segment, inner.pointer, ring, size) : this.currentStack(size);
    if (inner) {
      stack.push(segments.selector(SS));
      stack.push(jit.get(GENERAL[ESP]));
    }
    this.pushFrame(stack, returnTo);
    if (error !== undefined) stack.push(error);
    if (inner) segments.install(SS, inner.selector, inner.segment);
    this.enter(selector, code, ring, stack);
    this.clearFlags(Flag.TF | Flag.NT | (kind === SystemType.interruptGate ? Flag.IF : 0));
    return eip;
  }

  private realInterrupt(vector: number, returnTo: number): number {
    const { jit } = this;
    if (4 * vector + 3 > jit.get(IDTR.limit)) throw new Exception(Vector.generalProtection, (8 * vector) | IDT_BIT);
    const handler = this.memory.read(jit.get(IDTR.base) + 4 * vector, 4) || this.biosHandlerOf(vector);
    if (handler === 0) throw new Unsupported(`leaves interrupt ${hex(vector)} to the BIOS`);
    const stack = this.currentStack(2);
    this.pushFrame(stack, returnTo);
    this.enter(handler >>> 16, undefined, 0, stack);
    this.clearFlags(Flag.TF | Flag.IF | Flag.AC);
    return handler & 0xffff;
  }

  private pushFrame(stack: Stack, returnTo: number): void {
    stack.push(readFlags(this.jit));
    stack.push(this.segments.selector(CS));
    stack.push(returnTo);
  }

  private codeInThisRing(selector: number, eip: number): Descriptor {
    const { ring } = this.segments;
    const code = this.segments.lookUp(selector);
    if ((code.type | TYPE_32_BIT) === SystemType.callGate) throw new Unsupported('goes through a call gate');
    if (code.type === SystemType.tss || code.type === SystemType.taskGate) throw new Unsupported(TASK_SWITCH);
    const isAllowed = code.isConforming ? code.ring <= ring : code.ring === ring && rplOf(selector) <= ring;
    if (!code.isCode || !isAllowed) throw protectionFault(selector);
    checkTarget(code, selector, eip);
    return code;
  }

  private returnTo(selector: number, eip: number, stack: Stack, size: number, argumentBytes: number): number {
    const { segments } = this;
    if (!segments.isProtected) {
      this.enter(selector, undefined, 0, stack);
      return eip;
    }
    const ring = rplOf(selector);
    const code = segments.lookUp(selector);
    const isAllowed = ring >= segments.ring && (code.isConforming ? code.ring <= ring : code.ring === ring);
    if (!code.isCode || !isAllowed) throw protectionFault(selector);
    checkTarget(code, selector, eip);
    if (ring === segments.ring) {
      this.enter(selector, code, ring, stack);
      return eip;
    }
    const pointer = stack.pop();
    const stackSelector = stack.pop() & 0xffff;
    const segment = segments.stackFor(stackSelector, ring, Vector.generalProtection);
    const outer = new Stack(this.memory, segment, pointer, ring, size);
    outer.move(argumentBytes);
    segments.install(SS, stackSelector, segment);
    this.enter(selector, code, ring, outer);
    segments.dropInnerSegments();
    return eip;
  }

  private stackOfRing(ring: number): { selector: number; segment: Descriptor; pointer: number } {
    const { segments, memory } = this;
    const tss = segments.loaded[TR];
    const offset = 4 + 8 * ring;
    if (!tss.isPresent || tss.roomAt(offset) < 6) throw selectorFault(Vector.invalidTss, segments.selector(TR));
    const selector = memory.read(tss.base + offset + 4, 2);
    return {
      selector,
      segment: segments.stackFor(selector, ring, Vector.invalidTss),
      pointer: memory.read(tss.base + offset, 4),
    };
  }

  private currentStack(size: number): Stack {
    const { segments } = this;
    return new Stack(this.memory, segments.loaded[SS], this.jit.get(GENERAL[ESP]), segments.ring, size);
  }

  /** Loads cs, the ring and esp. `code` is undefined in real mode, which has no descriptors. */
  private enter(selector: number, code: Descriptor | undefined, ring: number, stack: Stack): void {
    if (code) this.segments.install(CS, (selector & ~3) | ring, code);
    else this.segments.load(CS, selector);
    this.segments.ring = ring;
    this.jit.set(GENERAL[ESP], stack.pointer);
  }

  private clearFlags(flags: number): void {
    this.jit.set(SYSTEM_FLAGS, this.jit.get(SYSTEM_FLAGS) & ~flags);
  }
}

function checkTarget(code: Descriptor, selector: number, eip: number): void {
  if (!code.isPresent) throw selectorFault(Vector.notPresent, selector);
  if (eip > code.limit) throw protectionFault();
}
