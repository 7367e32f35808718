// The configuration space of one PCI function, with a type 0 header, as the PCI Local Bus Specification 3.0 defines it.
import { viewOf } from '../../bytes.js';
import type { Stateful } from '../state.js';
import type { Device, IrqLine } from './device.js';

export type PciSpace = 'memory' | 'io';

/** A range of a card's registers or memory, which the guest places with a 32-bit base address register. */
export interface Bar {
  readonly space: PciSpace;
  /** The size is a power of two, and at least 16. */
  readonly bytes: number;
  readonly device: Device;
  readonly isPrefetchable?: boolean;
}

export interface PciDescription {
  readonly vendorId: number;
  readonly deviceId: number;
  /** The base class, the subclass and the programming interface, from the high byte down. */
  readonly classCode: number;
  readonly revision?: number;
  /** Each BAR is at its number, and unused numbers hold `undefined`. */
  readonly bars?: readonly (Bar | undefined)[];
  /** Ranges that the function always answers at, such as the ports of a VGA. */
  readonly legacyRanges?: readonly (Bar & { readonly start: number })[];
  /** Whether the function uses the pin INTA#. */
  readonly hasInterrupt?: boolean;
  /** The function calls this after each store that may have moved, enabled or disabled a BAR. */
  readonly onConfigure?: () => void;
}

/** A card lists `pci` in its `savedFields`, along with the state behind its BARs. */
export interface PciCard extends Stateful {
  readonly pci: PciFunction;
}

// prettier-ignore
export const Config = {
  vendorId: 0, deviceId: 2, command: 4, status: 6, revision: 8, cacheLineSize: 0xc, bars: 0x10, subsystem: 0x2c,
  interruptLine: 0x3c, interruptPin: 0x3d, deviceSpecific: 0x40,
};
export const Command = { io: 1, memory: 2, busMaster: 4, systemError: 0x100, interruptDisable: 0x400 };
const WRITABLE_COMMANDS = Object.values(Command).reduce((all, bit) => all | bit);
const INTERRUPT_STATUS = 8;
const BarFlag = { io: 1, prefetchable: 8 };
const CONFIG_BYTES = 256;
/** These are the subsystem's ids on all of QEMU's cards. */
const SUBSYSTEM = 0x1100_1af4;

export class PciFunction implements Device {
  readonly savedFields = ['config'];
  /** @unsaved The bus sets it once, when the card is plugged in. */
  onInterruptChange?: () => void;
  private readonly config = new Uint8Array(CONFIG_BYTES);
  /** @unsaved It is a view of `config`. */
  private readonly view = viewOf(this.config);
  /** @unsaved It holds the bits that a store can change, which are fixed. */
  private readonly writable = new Uint8Array(CONFIG_BYTES).fill(0xff, Config.deviceSpecific);

  constructor(
    /** @unsaved It never changes, and the card saves the devices behind its BARs. */
    readonly description: PciDescription,
  ) {
    const { view } = this;
    const writable = viewOf(this.writable);
    view.setUint16(Config.vendorId, description.vendorId, true);
    view.setUint16(Config.deviceId, description.deviceId, true);
    view.setUint32(Config.revision, (description.classCode << 8) | (description.revision ?? 0), true);
    view.setUint32(Config.subsystem, SUBSYSTEM, true);
    view.setUint8(Config.interruptPin, description.hasInterrupt ? 1 : 0);
    writable.setUint16(Config.command, WRITABLE_COMMANDS, true);
    writable.setUint8(Config.cacheLineSize, 0xff);
    writable.setUint8(Config.interruptLine, 0xff);
    description.bars?.forEach((bar, index) => {
      if (!bar) return;
      const flags = bar.space === 'io' ? BarFlag.io : bar.isPrefetchable ? BarFlag.prefetchable : 0;
      view.setUint32(Config.bars + 4 * index, flags, true);
      // The guest learns the size from the low bits, which stay clear when it stores all ones.
      writable.setInt32(Config.bars + 4 * index, -bar.bytes, true);
    });
  }

  /** Says whether the guest lets the function read and write RAM. */
  get isBusMaster(): boolean {
    return (this.command & Command.busMaster) !== 0;
  }

  /** Says whether the function asserts its interrupt pin. */
  get isInterrupting(): boolean {
    return (this.config[Config.status] & INTERRUPT_STATUS) !== 0 && !(this.command & Command.interruptDisable);
  }

  readonly interrupt: IrqLine = (isRaised) => {
    this.config[Config.status] = isRaised ? INTERRUPT_STATUS : 0;
    this.onInterruptChange?.();
  };

  /** Returns where a BAR is. As in QEMU, it is nowhere while its space is disabled or its address is 0. */
  addressOf(index: number): number | undefined {
    const bar = this.description.bars?.[index];
    if (!bar || !(this.command & Command[bar.space])) return undefined;
    return (this.view.getInt32(Config.bars + 4 * index, true) & -bar.bytes) >>> 0 || undefined;
  }

  load(offset: number, size: number): number {
    let value = 0;
    for (let i = 0; i < size; i++) value |= (this.config[offset + i] ?? 0xff) << (8 * i);
    return value;
  }

  store(offset: number, size: number, value: number): void {
    const { config, writable } = this;
    for (let at = offset; at < Math.min(offset + size, CONFIG_BYTES); at++, value >>>= 8)
      config[at] = (config[at] & ~writable[at]) | (value & writable[at]);
    this.onInterruptChange?.();
    this.description.onConfigure?.();
  }

  private get command(): number {
    return this.view.getUint16(Config.command, true);
  }
}
