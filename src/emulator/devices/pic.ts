// The 8259A interrupt controller. A PC has two, and the output of the second is an input of the first.
import type { Device, IrqLine } from './device.js';

export const PIC_BYTES = 2;
export const CASCADE = 2;
const SPURIOUS = 7;
const Command = { initialise: 0x10, third: 0x08 };
const Icw = { hasFourth: 1, single: 2, autoEoi: 2 };
const Ocw2 = { endOfInterrupt: 0x20, specific: 0x40, rotate: 0x80 };
const Ocw3 = { readsIsr: 1, choosesRead: 2, poll: 4, specialMask: 0x20, choosesMask: 0x40 };

export class Pic implements Device {
  readonly savedFields = [
    'firstVector',
    'requests',
    'inService',
    'mask',
    'levels',
    'first',
    'expected',
    'isAutoEoi',
    'readsIsr',
    'hasSpecialMask',
    'isPolled',
  ];
  private requests = 0;
  private inService = 0;
  private mask = 0xff;
  private levels = 0;
  /** The input of the highest priority. */
  private first = 0;
  /** The initialisation words that are still to come, by their numbers. */
  private expected: number[] = [];
  private isAutoEoi = false;
  private readsIsr = false;
  private hasSpecialMask = false;
  private isPolled = false;

  constructor(
    private firstVector: number,
    private readonly output: IrqLine,
    private readonly cascaded: () => Pic | undefined = () => undefined,
  ) {}

  get isRequesting(): boolean {
    return (this.requests & ~this.mask) !== 0 && this.pendingInput !== undefined;
  }

  irqLine(input: number): IrqLine {
    const bit = 1 << input;
    return (isRaised) => {
      const rises = isRaised && !(this.levels & bit);
      this.levels = isRaised ? this.levels | bit : this.levels & ~bit;
      if (!rises) return;
      this.requests |= bit;
      this.update();
    };
  }

  /** The CPU takes the interrupt, and gets its vector. */
  acknowledge(): number {
    const input = this.accept() ?? SPURIOUS;
    return (input === CASCADE ? this.cascaded()?.acknowledge() : undefined) ?? this.firstVector + input;
  }

  load(offset: number): number {
    if (!this.isPolled) return offset ? this.mask : this.readsIsr ? this.inService : this.requests;
    this.isPolled = false;
    const input = this.accept();
    return input === undefined ? 0 : 0x80 | input;
  }

  store(offset: number, _: number, value: number): void {
    if (offset) this.storeData(value);
    else if (value & Command.initialise) this.initialise(value);
    else if (value & Command.third) this.configure(value);
    else this.endInterrupt(value);
    this.update();
  }

  private initialise(value: number): void {
    this.requests = this.inService = this.mask = this.first = this.levels = 0;
    this.isAutoEoi = this.readsIsr = this.hasSpecialMask = this.isPolled = false;
    this.expected = [2, ...(value & Icw.single ? [] : [3]), ...(value & Icw.hasFourth ? [4] : [])];
  }

  private storeData(value: number): void {
    const word = this.expected.shift();
    if (word === undefined) this.mask = value;
    else if (word === 2) this.firstVector = value & 0xf8;
    else if (word === 4) this.isAutoEoi = (value & Icw.autoEoi) !== 0;
  }

  private configure(value: number): void {
    this.isPolled ||= (value & Ocw3.poll) !== 0;
    if (value & Ocw3.choosesRead) this.readsIsr = (value & Ocw3.readsIsr) !== 0;
    if (value & Ocw3.choosesMask) this.hasSpecialMask = (value & Ocw3.specialMask) !== 0;
  }

  private endInterrupt(value: number): void {
    const input = value & Ocw2.specific ? value & 7 : this.highest(this.inService);
    if (input === undefined || !(value & (Ocw2.endOfInterrupt | Ocw2.specific))) return;
    if (value & Ocw2.endOfInterrupt) this.inService &= ~(1 << input);
    if (value & Ocw2.rotate) this.first = (input + 1) & 7;
  }

  private accept(): number | undefined {
    const input = this.pendingInput;
    if (input === undefined) return undefined;
    this.requests &= ~(1 << input);
    if (!this.isAutoEoi) this.inService |= 1 << input;
    this.output(false);
    this.update();
    return input;
  }

  private get pendingInput(): number | undefined {
    const wanted = this.requests & ~this.mask;
    const serving = this.hasSpecialMask ? this.inService & ~this.mask : this.inService;
    const input = this.highest(wanted | serving);
    return input === undefined || serving & (1 << input) ? undefined : input;
  }

  private highest(inputs: number): number | undefined {
    for (let i = this.first; i < this.first + 8; i++) if (inputs & (1 << (i & 7))) return i & 7;
    return undefined;
  }

  private update(): void {
    this.output(this.isRequesting);
  }
}
