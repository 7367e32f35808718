/** Bits of a descriptor's high word. Bits 8 to 12 are its type. */
export const Rights = {
  accessed: 1 << 8,
  /** Set if data is writable, if code is readable, or if a TSS is busy. */
  readWrite: 1 << 9,
  /** Set if data expands down, or if code is conforming. */
  expandDownOrConforming: 1 << 10,
  code: 1 << 11,
  /** The S bit, which is set for code and data, and clear for a system descriptor. */
  codeOrData: 1 << 12,
  present: 1 << 15,
  big: 1 << 22,
  granular: 1 << 23,
} as const;

export const SystemType = { ldt: 2, taskGate: 5, tss: 9, callGate: 12, interruptGate: 14, trapGate: 15 } as const;
/** The bit of the type that marks a TSS or a gate as 32-bit. */
export const TYPE_32_BIT = 8;

export const typeIn = (rights: number): number => (rights >> 8) & 0x1f;
export const dplOf = (rights: number): number => (rights >> 13) & 3;

export const NO_LIMIT = 2 ** 32 - 1;
export const DATA_RIGHTS = Rights.present | Rights.codeOrData | Rights.readWrite | Rights.accessed;

/** A segment descriptor, as a segment register caches it. */
export class Descriptor {
  readonly type: number;
  readonly ring: number;
  readonly isPresent: boolean;
  readonly isBig: boolean;
  readonly isCode: boolean;
  readonly isConforming: boolean;
  readonly isReadable: boolean;
  readonly isWritable: boolean;
  readonly expandsDown: boolean;
  /** The segment's lowest valid offset. `bytes` is the number of valid offsets. */
  readonly lowest: number;
  readonly bytes: number;

  constructor(
    readonly base: number,
    readonly limit: number,
    readonly rights: number,
    /** The linear address of the descriptor in its table. */
    readonly address = 0,
    /** The descriptor's two words, as they were read from the table. */
    readonly low = 0,
    readonly high = 0,
  ) {
    const has = (bits: number): boolean => (rights & bits) === bits;
    this.type = typeIn(rights);
    this.ring = dplOf(rights);
    this.isPresent = has(Rights.present);
    this.isBig = has(Rights.big);
    this.isCode = has(Rights.codeOrData | Rights.code);
    this.isConforming = this.isCode && has(Rights.expandDownOrConforming);
    this.isReadable = has(this.isCode ? Rights.readWrite : Rights.codeOrData);
    this.isWritable = !this.isCode && has(Rights.codeOrData | Rights.readWrite);
    this.expandsDown = !this.isCode && has(Rights.codeOrData | Rights.expandDownOrConforming);
    this.lowest = this.expandsDown ? limit + 1 : 0;
    this.bytes = this.expandsDown ? Math.max(0, (this.isBig ? NO_LIMIT : 0xffff) - limit) : limit + 1;
  }

  static parse(low: number, high: number, address: number): Descriptor {
    const base = ((high & 0xff00_0000) | ((high & 0xff) << 16) | (low >>> 16)) >>> 0;
    const limit = (high & 0xf_0000) | (low & 0xffff);
    const inBytes = high & Rights.granular ? limit * 4096 + 4095 : limit;
    return new Descriptor(base, inBytes, high & 0xf0_ff00, address, low, high);
  }

  /** Returns how many bytes of the segment lie at or after an offset. */
  roomAt(offset: number): number {
    return offset < this.lowest ? 0 : Math.max(0, this.lowest + this.bytes - offset);
  }
}

/** The descriptor that a null selector loads. It allows no access. */
export const UNUSABLE = new Descriptor(0, 0xffff, 0);
