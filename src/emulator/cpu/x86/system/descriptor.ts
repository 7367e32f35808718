/** Bits of a descriptor's high word. Bits 8 to 12 are its type. */
export const Rights = {
  accessed: 1 << 8,
  /** Data can be written, or code can be read; a TSS is busy. */
  open: 1 << 9,
  /** Data expands down, or code conforms. */
  special: 1 << 10,
  code: 1 << 11,
  /** It is code or data, and not a system descriptor. */
  ordinary: 1 << 12,
  present: 1 << 15,
  big: 1 << 22,
  granular: 1 << 23,
} as const;

export const SystemType = { ldt: 2, taskGate: 5, tss: 9, callGate: 12, interruptGate: 14, trapGate: 15 } as const;
/** In the type of a TSS or a gate. */
export const TYPE_32_BIT = 8;

export const typeIn = (rights: number): number => (rights >> 8) & 0x1f;
export const ringIn = (rights: number): number => (rights >> 13) & 3;

export const NO_LIMIT = 2 ** 32 - 1;
export const DATA_RIGHTS = Rights.present | Rights.ordinary | Rights.open | Rights.accessed;

/** A segment, as a segment register keeps it. */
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
  /** Its first offset, and how many it has. */
  readonly lowest: number;
  readonly bytes: number;

  constructor(
    readonly base: number,
    readonly limit: number,
    readonly rights: number,
    /** The linear address of its entry in a table. */
    readonly address = 0,
    /** The two words there. */
    readonly low = 0,
    readonly high = 0,
  ) {
    const has = (bits: number): boolean => (rights & bits) === bits;
    this.type = typeIn(rights);
    this.ring = ringIn(rights);
    this.isPresent = has(Rights.present);
    this.isBig = has(Rights.big);
    this.isCode = has(Rights.ordinary | Rights.code);
    this.isConforming = this.isCode && has(Rights.special);
    this.isReadable = has(this.isCode ? Rights.open : Rights.ordinary);
    this.isWritable = !this.isCode && has(Rights.ordinary | Rights.open);
    this.expandsDown = !this.isCode && has(Rights.ordinary | Rights.special);
    this.lowest = this.expandsDown ? limit + 1 : 0;
    this.bytes = this.expandsDown ? Math.max(0, (this.isBig ? NO_LIMIT : 0xffff) - limit) : limit + 1;
  }

  static parse(low: number, high: number, address: number): Descriptor {
    const base = ((high & 0xff00_0000) | ((high & 0xff) << 16) | (low >>> 16)) >>> 0;
    const limit = (high & 0xf_0000) | (low & 0xffff);
    const inBytes = high & Rights.granular ? limit * 4096 + 4095 : limit;
    return new Descriptor(base, inBytes, high & 0xf0_ff00, address, low, high);
  }

  /** Bytes that lie inside it from an offset on. */
  roomAt(offset: number): number {
    return offset < this.lowest ? 0 : Math.max(0, this.lowest + this.bytes - offset);
  }
}

/** What a null selector loads. It allows no access. */
export const UNUSABLE = new Descriptor(0, 0xffff, 0);
