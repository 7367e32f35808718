// Filters the frames that reach the card, and stores them in the buffers of receive descriptors.
import { concat, padded, viewOf, words } from '../../../bytes.js';
import { MAC_BYTES, MIN_FRAME_BYTES, type NicWiring } from '../netdev.js';
import { ADDRESS_VALID, Cause, Ctrl, FCS_BYTES, Reg, VlanTag } from './registers.js';
import { bufferOf, Ring } from './ring.js';

// prettier-ignore
const Rctl = {
  EN: 2, SBP: 4, UPE: 8, MPE: 0x10, LPE: 0x20, BAM: 0x8000, VFE: 1 << 18, BSEX: 1 << 25, SECRC: 1 << 26,
};
/** Each of these fields of RCTL has two bits. */
const RctlShift = { RDMTS: 8, MO: 12, BSIZE: 16 };
const Offset = { length: 8, checksum: 10, status: 12, special: 14 };
/** IXSM tells the driver that the card has checked no checksum. */
const Status = { DD: 1, EOP: 2, IXSM: 4, VP: 8 };
const RECEIVE_ADDRESSES = 16;
/** For each value of MO, the multicast table is indexed by the address's last two bytes, shifted right this far. */
const MULTICAST_SHIFTS = [4, 3, 2, 0];
const MAX_SHORT_FRAME_BYTES = 1522;

export class Receiver {
  private readonly ring: Ring;

  constructor(
    /** @unsaved The card saves its registers. */
    private readonly registers: Uint32Array,
    wiring: NicWiring,
  ) {
    this.ring = new Ring(registers, Reg.RDBAL, wiring);
  }

  get isEnabled(): boolean {
    return this.has(Rctl.EN);
  }

  /**
   * Stores a frame or drops it, and returns the causes of an interrupt. Returns undefined, and does nothing, if the
   * frame has to wait for the guest to free descriptors.
   */
  receive(sent: Uint8Array): number | undefined {
    const { registers, ring, bufferBytes } = this;
    if (ring.available === 0) return undefined;
    const frame = sent.length < MIN_FRAME_BYTES ? padded(sent, MIN_FRAME_BYTES) : sent;
    const view = viewOf(frame);
    const isTagged = view.getUint16(VlanTag.offset) === (registers[Reg.VET] & 0xffff);
    const tag = isTagged ? view.getUint16(VlanTag.offset + 2) : undefined;
    if (!this.acceptsAddress(frame) || (tag !== undefined && this.has(Rctl.VFE) && !this.hasBit(Reg.VFTA, tag)))
      return 0;
    if (frame.length > MAX_SHORT_FRAME_BYTES && !this.has(Rctl.LPE | Rctl.SBP)) {
      registers[Reg.ROC]++;
      return 0;
    }

    const strippedTag = registers[Reg.CTRL] & Ctrl.VME ? tag : undefined;
    const gap = strippedTag === undefined ? 0 : VlanTag.bytes;
    const bytes = concat([
      frame.subarray(0, VlanTag.offset),
      frame.subarray(VlanTag.offset + gap),
      this.has(Rctl.SECRC) ? new Uint8Array() : words(crc32(frame)),
    ]);
    const needed = Math.ceil(bytes.length / bufferBytes);
    if (needed >= ring.size) return this.miss();
    if (needed > ring.available) return undefined;
    for (let at = 0; at < bytes.length; at += bufferBytes)
      this.fillDescriptor(bytes.subarray(at, at + bufferBytes), at + bufferBytes >= bytes.length, strippedTag);

    for (const counter of [Reg.TPR, Reg.GPRC]) registers[counter]++;
    for (const counter of [Reg.TORL, Reg.GORCL]) registers[counter] += frame.length + FCS_BYTES;
    const isLow = ring.available <= ring.size >> (1 + this.field(RctlShift.RDMTS));
    return Cause.RXT0 | (isLow ? Cause.RXDMT0 : 0);
  }

  /** Counts a frame for which there was no room, and returns the cause of an interrupt. */
  miss(): number {
    this.registers[Reg.MPC]++;
    return Cause.RXO;
  }

  private fillDescriptor(bytes: Uint8Array, isLast: boolean, tag?: number): void {
    const { ring } = this;
    const descriptor = ring.peek();
    // The manual has the card skip the buffer of a descriptor whose address is null.
    if (bufferOf(descriptor) !== 0) ring.write(bufferOf(descriptor), bytes);
    const status = Status.DD | (isLast ? Status.EOP | Status.IXSM : 0) | (tag === undefined ? 0 : Status.VP);
    descriptor.setUint16(Offset.length, bytes.length, true);
    descriptor.setUint16(Offset.checksum, 0);
    descriptor.setUint16(Offset.status, status, true);
    descriptor.setUint16(Offset.special, tag ?? 0, true);
    ring.writeBack(descriptor, Offset.length);
    ring.advance();
  }

  private acceptsAddress(frame: Uint8Array): boolean {
    const { registers } = this;
    const isMulticast = (frame[0] & 1) !== 0;
    const isBroadcast = frame.subarray(0, MAC_BYTES).every((byte) => byte === 0xff);
    if (this.has(isMulticast ? Rctl.MPE : Rctl.UPE) || (isBroadcast && this.has(Rctl.BAM))) return true;
    const [low, high] = [viewOf(frame).getUint32(0, true), viewOf(frame).getUint16(4, true)];
    for (let i = 0; i < 2 * RECEIVE_ADDRESSES; i += 2) {
      const rah = registers[Reg.RAH + i];
      if (rah & ADDRESS_VALID && (rah & 0xffff) === high && registers[Reg.RAL + i] === low) return true;
    }
    return isMulticast && this.hasBit(Reg.MTA, high >> MULTICAST_SHIFTS[this.field(RctlShift.MO)]);
  }

  /** Looks up the low 12 bits of `index` in a table of 4,096 bits. */
  private hasBit(table: number, index: number): boolean {
    return (this.registers[table + ((index >> 5) & 0x7f)] & (1 << index)) !== 0;
  }

  private get bufferBytes(): number {
    const size = this.field(RctlShift.BSIZE);
    return (2048 >> size) * (size > 0 && this.has(Rctl.BSEX) ? 16 : 1);
  }

  private has(bits: number): boolean {
    return (this.registers[Reg.RCTL] & bits) !== 0;
  }

  private field(shift: number): number {
    return (this.registers[Reg.RCTL] >> shift) & 3;
  }
}

/** Returns Ethernet's frame check sequence. */
function crc32(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (-(crc & 1) & 0xedb8_8320);
  }
  return ~crc;
}
