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
  constructor(
    readonly base: number,
    readonly limit: number,
    readonly rights: number,
    /** The linear address of its entry in a table. */
    readonly address = 0,
  ) {}

  static parse(low: number, high: number, address: number): Descriptor {
    const base = ((high & 0xff00_0000) | ((high & 0xff) << 16) | (low >>> 16)) >>> 0;
    const limit = (high & 0xf_0000) | (low & 0xffff);
    return new Descriptor(base, high & Rights.granular ? limit * 4096 + 4095 : limit, high & 0xf0_ff00, address);
  }

  get type(): number {
    return typeIn(this.rights);
  }

  get ring(): number {
    return ringIn(this.rights);
  }

  get isPresent(): boolean {
    return this.has(Rights.present);
  }

  get isBig(): boolean {
    return this.has(Rights.big);
  }

  get isCode(): boolean {
    return this.has(Rights.ordinary | Rights.code);
  }

  get isConforming(): boolean {
    return this.has(Rights.ordinary | Rights.code | Rights.special);
  }

  get isReadable(): boolean {
    return this.has(this.isCode ? Rights.open : Rights.ordinary);
  }

  get isWritable(): boolean {
    return !this.isCode && this.has(Rights.ordinary | Rights.open);
  }

  get expandsDown(): boolean {
    return !this.isCode && this.has(Rights.ordinary | Rights.special);
  }

  /** Its first offset. */
  get lowest(): number {
    return this.expandsDown ? this.limit + 1 : 0;
  }

  /** How many offsets it has. */
  get bytes(): number {
    return this.expandsDown ? Math.max(0, (this.isBig ? NO_LIMIT : 0xffff) - this.limit) : this.limit + 1;
  }

  /** Bytes that lie inside it from an offset on. */
  roomAt(offset: number): number {
    return offset < this.lowest ? 0 : Math.max(0, this.lowest + this.bytes - offset);
  }

  private has(bits: number): boolean {
    return (this.rights & bits) === bits;
  }
}

/** What a null selector loads. It allows no access. */
export const UNUSABLE = new Descriptor(0, 0xffff, 0);
