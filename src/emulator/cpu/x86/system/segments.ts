import type { Jit } from '../../../jit/jit.js';
import { OFFSET_MASK } from '../../../memory/layout.js';
import type { Stateful } from '../../../state.js';
import type { Global } from '../../../wasm/values.js';
import { Exception, protectionFault, selectorFault, Vector } from '../exceptions.js';
import { Mode } from '../mode.js';
import { CODE_LIMIT, CR0, Cr0, CS, DS, ES, FS, GDTR, GS, LDTR, SEGMENTS, SELECTORS, SS, TR } from '../state.js';
import { DATA_RIGHTS, Descriptor, NO_LIMIT, Rights, SystemType, UNUSABLE } from './descriptor.js';
import type { MmuConfig } from './mmu.js';
import type { LinearMemory } from './paging.js';

const IN_LDT = 4;
const CACHED_DESCRIPTORS = 16;
export const isNull = (selector: number): boolean => selector < IN_LDT;
export const rplOf = (selector: number): number => selector & 3;

/** `UNUSABLE` is compared by identity, so it is saved as undefined. */
type SavedDescriptor = ConstructorParameters<typeof Descriptor> | undefined;

/** The segment registers of one CPU, and the checks that guard them. Only the CPU that runs may use it. */
export class Segments implements Stateful {
  readonly savedFields = ['ring', 'savedDescriptors', 'hasChanged'];
  /** The current privilege level. */
  ring = 0;
  /** @unsaved A snapshot holds `savedDescriptors` instead. */
  readonly loaded: Descriptor[] = SELECTORS.map(() => UNUSABLE);
  /** Whether the result of `fillMmuConfig` may have changed since its last call. */
  hasChanged = true;
  /**
   * The descriptors that were read last. An unchanged table entry thus gives the same object.
   * @unsaved It is only a cache.
   */
  private readonly parsed: (Descriptor | undefined)[] = [];

  constructor(
    private readonly jit: Jit,
    private readonly memory: LinearMemory,
  ) {}

  get isProtected(): boolean {
    return (this.jit.get(CR0) & Cr0.PE) !== 0;
  }

  selector(register: number): number {
    return this.jit.get(SELECTORS[register]);
  }

  /**
   * Loads a segment register, with the checks that an instruction makes. In protected mode, only a far transfer loads
   * cs.
   */
  load(register: number, selector: number): void {
    if (register >= LDTR) return this.loadSystem(register, selector);
    if (!this.isProtected) {
      const { limit, rights } = this.loaded[register];
      return this.set(register, selector, new Descriptor(selector * 16, limit, DATA_RIGHTS | (rights & Rights.big)));
    }
    if (register === SS)
      return this.install(SS, selector, this.stackFor(selector, this.ring, Vector.generalProtection));
    if (isNull(selector)) return this.set(register, selector, UNUSABLE);
    const segment = this.lookUp(selector);
    const isAllowed = segment.isConforming || segment.ring >= Math.max(this.ring, rplOf(selector));
    if (!segment.isReadable || !isAllowed) throw protectionFault(selector);
    if (!segment.isPresent) throw selectorFault(Vector.notPresent, selector);
    this.install(register, selector, segment);
  }

  /** Reads a selector's descriptor. Raises `vector` if the selector is null, or lies outside its table. */
  lookUp(selector: number, vector: number = Vector.generalProtection): Descriptor {
    const { jit, memory } = this;
    const ldt = selector & IN_LDT ? this.loaded[LDTR] : undefined;
    const limit = ldt ? (ldt.isPresent ? ldt.limit : 0) : jit.get(GDTR.limit);
    if (isNull(selector) || (selector | 7) > limit) throw selectorFault(vector, selector);
    const address = (ldt ? ldt.base : jit.get(GDTR.base)) + (selector & ~7);
    const low = memory.read(address, 4);
    const high = memory.read(address + 4, 4);
    const slot = (selector >> 3) % CACHED_DESCRIPTORS;
    const known = this.parsed[slot];
    if (known?.low === low && known.high === high && known.address === address) return known;
    return (this.parsed[slot] = Descriptor.parse(low, high, address));
  }

  /** Raises `vector` unless the selector names a stack for the ring. */
  stackFor(selector: number, ring: number, vector: number): Descriptor {
    const segment = this.lookUp(selector, vector);
    if (rplOf(selector) !== ring || segment.ring !== ring || !segment.isWritable) throw selectorFault(vector, selector);
    if (!segment.isPresent) throw selectorFault(Vector.stackFault, selector);
    return segment;
  }

  /** Loads a descriptor that has passed its checks, and sets its accessed or busy bit in its table. */
  install(register: number, selector: number, segment: Descriptor, mark: number = Rights.accessed): void {
    if (mark & ~segment.rights) this.memory.write(segment.address + 5, 1, (segment.rights | mark) >> 8);
    this.set(register, selector, segment);
  }

  set(register: number, selector: number, segment: Descriptor): void {
    const { jit } = this;
    this.hasChanged ||= this.loaded[register] !== segment;
    this.loaded[register] = segment;
    jit.set(SELECTORS[register], selector);
    if (register >= LDTR) return;
    if (register === CS) jit.set(CODE_LIMIT, segment.limit);
    const { base, lowest, readable, writable, entry } = SEGMENTS[register];
    const { bytes } = segment;
    jit.set(base, segment.base);
    jit.set(lowest, segment.lowest);
    this.setCount(readable, segment.isReadable ? bytes : 0);
    this.setCount(writable, segment.isWritable ? bytes : 0);
    const isSettled = !(selector & IN_LDT) && segment.high & Rights.accessed;
    jit.set(entry[0], isSettled ? segment.low : 0);
    jit.set(entry[1], isSettled ? segment.high : 0);
  }

  /** Clears the segment registers that are too privileged for the current ring, as a return to an outer ring must. */
  dropInnerSegments(): void {
    for (let register = ES; register <= GS; register++) {
      const segment = this.loaded[register];
      if (register !== CS && segment !== UNUSABLE && !segment.isConforming && segment.ring < this.ring)
        this.set(register, 0, UNUSABLE);
    }
  }

  /** Fills in every field of `config` except `paging`. With `mayBeFlat`, the MMU applies base and limit if it can. */
  fillMmuConfig(config: MmuConfig, mayBeFlat: boolean): void {
    this.hasChanged = !mayBeFlat;
    const code = this.loaded[CS];
    const stack = this.loaded[SS];
    const isFlat = mayBeFlat && this.shareBaseAndLimit();
    const sizes = (code.isBig ? 0 : Mode.code16) | (stack.isBig ? 0 : Mode.stack16);
    const limited = code.isCode && code.limit !== NO_LIMIT ? Mode.limitedCode : 0;
    config.mode = Mode.system | this.ring | sizes | limited | (isFlat ? 0 : Mode.segmented);
    config.base = isFlat ? stack.base : 0;
    config.dataLimit = isFlat ? stack.limit : NO_LIMIT;
    // In real mode ip wraps at the limit.
    config.codeStart = isFlat || !code.isCode ? 0 : code.base;
    config.codeLimit = code.isCode ? code.limit : NO_LIMIT;
  }

  private get savedDescriptors(): SavedDescriptor[] {
    return this.loaded.map((each) =>
      each === UNUSABLE ? undefined : [each.base, each.limit, each.rights, each.address, each.low, each.high],
    );
  }

  private set savedDescriptors(saved: SavedDescriptor[]) {
    saved.forEach((each, register) => (this.loaded[register] = each ? new Descriptor(...each) : UNUSABLE));
  }

  private shareBaseAndLimit(): boolean {
    const { loaded } = this;
    const { base, limit, isBig } = loaded[SS];
    const matchesStack = (segment: Descriptor): boolean =>
      segment.base === base && segment.limit === limit && segment.isWritable && !segment.expandsDown;
    // Translated code adds the bases of fs and gs, and so the MMU must not add another.
    const suitsOthers = (base === 0 && limit === NO_LIMIT) || (loaded[FS] === UNUSABLE && loaded[GS] === UNUSABLE);
    const isInPages = ((base | (limit + 1)) & OFFSET_MASK) === 0;
    const code = loaded[CS];
    return (
      isBig &&
      code.isBig &&
      code.base === base &&
      isInPages &&
      suitsOthers &&
      matchesStack(loaded[SS]) &&
      matchesStack(loaded[DS]) &&
      matchesStack(loaded[ES])
    );
  }

  private loadSystem(register: number, selector: number): void {
    if (!this.isProtected) throw new Exception(Vector.invalidOpcode);
    if (register === LDTR && isNull(selector)) return this.set(LDTR, selector, UNUSABLE);
    const segment = selector & IN_LDT ? UNUSABLE : this.lookUp(selector);
    if (segment.type !== (register === TR ? SystemType.tss : SystemType.ldt)) throw protectionFault(selector);
    if (!segment.isPresent) throw selectorFault(Vector.notPresent, selector);
    this.install(register, selector, segment, register === TR ? Rights.readWrite : 0);
  }

  private setCount({ address }: Global<'i64'>, count: number): void {
    this.jit.words[address >> 2] = count;
    this.jit.words[(address >> 2) + 1] = count > NO_LIMIT ? 1 : 0;
  }
}
