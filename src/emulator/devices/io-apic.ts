// The 82093AA, which turns the devices' interrupt lines into messages for the CPUs.
import type { Device, IrqLine } from './device.js';
import { type ApicBus, Message } from './local-apic.js';

export const IO_APIC_ADDRESS = 0xfec0_0000;
export const IO_APIC_BYTES = 0x100;
export const IO_APIC_VERSION = 0x20;
const PINS = 24;
const Port = { select: 0, window: 0x10, endOfInterrupt: 0x40 };
const Register = { id: 0, version: 1, arbitration: 2, table: 0x10 };
/** This bit is set from when a level-triggered message is sent until its EOI. */
const REMOTE_IRR = 1 << 14;

export class IoApic implements Device {
  readonly savedFields = ['selected', 'id', 'table', 'levels'];
  private selected = 0;
  private id = 0;
  /** The redirection table, which has a low word and a high word for each pin. */
  private readonly table = Int32Array.from({ length: 2 * PINS }, (_, i) => (i % 2 ? 0 : Message.masked));
  private levels = 0;

  constructor(private readonly bus: ApicBus) {
    bus.onEoi = (vector) => this.endInterrupt(vector);
  }

  irqLine(pin: number): IrqLine {
    return (isRaised) => {
      const rises = isRaised && !(this.levels & (1 << pin));
      this.levels = isRaised ? this.levels | (1 << pin) : this.levels & ~(1 << pin);
      if (rises) this.send(pin);
    };
  }

  load(offset: number): number {
    const { selected } = this;
    if (offset !== Port.window) return offset === Port.select ? selected : 0;
    if (selected === Register.version) return ((PINS - 1) << 16) | IO_APIC_VERSION;
    return selected <= Register.arbitration ? this.id : (this.table[selected - Register.table] ?? 0);
  }

  store(offset: number, _: number, value: number): void {
    const index = this.selected - Register.table;
    if (offset === Port.select) this.selected = value & 0xff;
    else if (offset === Port.endOfInterrupt) this.endInterrupt(value & 0xff);
    else if (offset !== Port.window) return;
    else if (this.selected === Register.id) this.id = value & 0x0f00_0000;
    else if (index < 0 || index >= this.table.length) return;
    else if (index % 2) this.table[index] = value;
    else this.setEntry(index / 2, (value & ~(REMOTE_IRR | Message.pending)) | (this.table[index] & REMOTE_IRR));
  }

  private setEntry(pin: number, entry: number): void {
    this.table[2 * pin] = entry & Message.level ? entry : entry & ~REMOTE_IRR;
    if (entry & Message.level && this.levels & (1 << pin)) this.send(pin);
  }

  private endInterrupt(vector: number): void {
    for (let pin = 0; pin < PINS; pin++) {
      const entry = this.table[2 * pin];
      if ((entry & 0xff) === vector && entry & REMOTE_IRR) this.setEntry(pin, entry & ~REMOTE_IRR);
    }
  }

  private send(pin: number): void {
    const entry = this.table[2 * pin];
    if (entry & (Message.masked | REMOTE_IRR)) return;
    if (entry & Message.level) this.table[2 * pin] |= REMOTE_IRR;
    this.bus.send(entry, this.table[2 * pin + 1]);
  }
}
