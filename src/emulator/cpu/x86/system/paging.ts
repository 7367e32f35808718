// Two levels of page tables, with pages of 4 KiB and 4 MiB.
import { viewOf } from '../../../../bytes.js';
import type { Jit } from '../../../jit/jit.js';
import { OFFSET_MASK, PAGE_BYTES } from '../../../memory/layout.js';
import type { Stateful } from '../../../state.js';
import { Exception, PageFaultBit, Vector } from '../exceptions.js';
import { CR0, Cr0, CR3, CR4, Cr4 } from '../state.js';

const Entry = { present: 1, writable: 2, user: 4, accessed: 0x20, dirty: 0x40, large: 0x80 };
const LARGE_PAGE_MASK = 2 ** 22 - 1;
/** A paging setting is one number: the page directory's address plus these flags. It is 0 when paging is off. */
const Setting = { on: 1, largePages: 2, writeProtect: 4 };

/**
 * The purpose of a page walk. The result of a `cached` walk goes into a TLB. A `peek` is cached too, but fails if it
 * would have to set an accessed or dirty bit. The result of `once` is not kept. A `debug` walk sets no bits.
 */
type WalkPurpose = 'cached' | 'peek' | 'once' | 'debug';

/** RAM by physical address. */
export interface PhysicalRam {
  readonly jit: Jit;
  readonly ramBytes: number;
  /** The mask that the A20 gate applies to every physical address. */
  readonly addressMask: number;
  /** Returns where an address lies in the JIT's RAM, which also holds video memory, or `MMIO`. */
  ramOffsetOf(physical: number): number;
}

export function pagingSetting(jit: Jit): number {
  const cr0 = jit.get(CR0);
  if (!(cr0 & Cr0.PG)) return 0;
  const features = (jit.get(CR4) & Cr4.PSE ? Setting.largePages : 0) | (cr0 & Cr0.WP ? Setting.writeProtect : 0);
  return (jit.get(CR3) & ~OFFSET_MASK) | features | Setting.on;
}

/**
 * Walks the page tables. `intent` has the write and user bits of a page fault's error code. Returns the physical
 * address, or the bitwise complement of the error code.
 */
export function walk(
  { jit, ramBytes, addressMask }: PhysicalRam,
  setting: number,
  linear: number,
  intent: number,
  use: WalkPurpose,
): number {
  if (setting === 0) return (linear & addressMask) >>> 0;
  const { words } = jit;
  let rights = Entry.writable | Entry.user;
  for (let shift = 22, table = setting; ; shift = 12) {
    const address = ((table & ~OFFSET_MASK & addressMask) >>> 0) + 4 * ((linear >>> shift) & 1023);
    if (address >= ramBytes) return ~intent;
    const at = jit.ram.hostAddress(address) >>> 2;
    const entry = words[at];
    if (!(entry & Entry.present)) return ~intent;
    if (use === 'cached' || use === 'peek') jit.watchPageTable(address);
    rights &= entry;
    const isLeaf = shift === 12 || (entry & Entry.large && setting & Setting.largePages);
    // The write and user bits have the same positions in an error code as in a page table entry.
    const needed = intent & PageFaultBit.user || setting & Setting.writeProtect ? intent : 0;
    if (isLeaf && needed & ~rights) return ~(intent | PageFaultBit.present);

    const marks = isLeaf && intent & PageFaultBit.write ? Entry.accessed | Entry.dirty : Entry.accessed;
    if (marks & ~entry && use !== 'debug') {
      if (use === 'peek') return ~intent;
      words[at] = entry | marks;
    }
    const offsetMask = shift === 12 ? OFFSET_MASK : LARGE_PAGE_MASK;
    if (isLeaf) return (((entry & ~offsetMask) | (linear & offsetMask)) & addressMask) >>> 0;
    table = entry;
  }
}

const NO_ACCESS = -1;

/**
 * Linear memory, for the instructions that the host emulates. An access throws an `Exception` on a page fault.
 * Addresses outside RAM read as zeros.
 */
export class LinearMemory implements Stateful {
  readonly savedFields = ['setting', 'lastAccess', 'lastFrame'];
  private setting = 0;
  /** A cache of one translation: the page that this instruction last accessed plus the intent bits, and its frame. */
  private lastAccess = NO_ACCESS;
  private lastFrame = 0;
  /** @unsaved It is a view of RAM. */
  private readonly view: DataView;

  constructor(private readonly ram: PhysicalRam) {
    this.view = viewOf(ram.jit.ram.bytes);
  }

  /**
   * Sets the paging setting and drops the cached translation. Call it after each instruction that has used this memory,
   * since the page tables may change before the next.
   */
  use(setting: number): void {
    this.setting = setting;
    this.lastAccess = NO_ACCESS;
  }

  read(linear: number, size: number, isUser = false): number {
    if (crossesPages(linear, size)) return this.read(linear, 1, isUser) + 256 * this.read(linear + 1, size - 1, isUser);
    return this.load(this.locate(linear, false, isUser), size);
  }

  write(linear: number, size: number, value: number, isUser = false): void {
    if (crossesPages(linear, size)) {
      this.locate(linear + size - 1, true, isUser);
      for (let i = 0; i < size; i++) this.write(linear + i, 1, value >> (8 * i), isUser);
      return;
    }
    const physical = this.locate(linear, true, isUser);
    this.willStore(physical, size);
    this.store(physical, size, value);
  }

  /** Translates a linear address to a physical one, or throws a page fault. */
  locate(linear: number, writes: boolean, isUser: boolean): number {
    const intent = (writes ? PageFaultBit.write : 0) | (isUser ? PageFaultBit.user : 0);
    const offset = linear & OFFSET_MASK;
    const access = (linear & ~OFFSET_MASK) | intent;
    if (access === this.lastAccess) return this.lastFrame + offset;
    const physical = walk(this.ram, this.setting, linear, intent, 'once');
    if (physical < 0) throw new Exception(Vector.pageFault, ~physical, linear >>> 0);
    this.lastAccess = access;
    this.lastFrame = physical - offset;
    return physical;
  }

  load(physical: number, size: number): number {
    const { view } = this;
    const offset = this.ram.ramOffsetOf(physical);
    if (offset < 0) return 0;
    const at = this.ram.jit.ram.hostAddress(offset);
    if (size === 4) return view.getUint32(at, true);
    return size === 1 ? view.getUint8(at) : view.getUint8(at) + 256 * this.load(physical + 1, size - 1);
  }

  /** Announces a write. Call it before `store`, with a range that lies in one page. */
  willStore(physical: number, length: number): void {
    const offset = this.ram.ramOffsetOf(physical);
    if (offset >= 0) this.ram.jit.willWrite(offset, length);
  }

  store(physical: number, size: number, value: number): void {
    const offset = this.ram.ramOffsetOf(physical);
    if (offset < 0) return;
    const at = this.ram.jit.ram.hostAddress(offset);
    if (size === 4) this.view.setInt32(at, value, true);
    else for (let i = 0; i < size; i++) this.view.setUint8(at + i, value >> (8 * i));
  }
}

const crossesPages = (linear: number, size: number): boolean => (linear & OFFSET_MASK) + size > PAGE_BYTES;
