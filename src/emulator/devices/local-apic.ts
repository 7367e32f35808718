// The interrupt controller and timer of one x86 CPU, and the bus that joins them all.
import type { Alarm, Clock } from './clock.js';
import type { Device } from './device.js';

export const APIC_ADDRESS = 0xfee0_0000;
export const APIC_BYTES = 0x1000;
export const APIC_VERSION = 0x14;
/**
 * The registers below this offset can be read from a copy, since only a store changes them and a read has no effect.
 */
export const APIC_MIRRORED_BYTES = 0x40;

// prettier-ignore
export const Register = {
  id: 0x20, version: 0x30, TPR: 0x80, PPR: 0xa0, EOI: 0xb0, LDR: 0xd0, DFR: 0xe0, SVR: 0xf0, ISR: 0x100, TMR: 0x180, IRR: 0x200,
  commandLow: 0x300, commandHigh: 0x310, timer: 0x320, LINT0: 0x350, LINT1: 0x360, error: 0x370,
  initialCount: 0x380, currentCount: 0x390, divide: 0x3e0,
} as const;
const LAST_LVT_ENTRY = 5;
const ENABLED = 0x100;

/** Bits that a command, an entry of the local vector table and an entry of the I/O APIC have in common. */
export const Message = {
  logical: 1 << 11,
  pending: 1 << 12,
  asserted: 1 << 14,
  level: 1 << 15,
  masked: 1 << 16,
} as const;
const PERIODIC = 1 << 17;
const Delivery = { fixed: 0, lowestPriority: 1, nmi: 4, init: 5, startUp: 6, external: 7 };
const Shorthand = { none: 0, self: 1, all: 2, others: 3 };
const BROADCAST = 0xff;
const deliveryOf = (message: number): number => (message >> 8) & 7;

/** The CPU, as its APIC sees it. */
export interface ApicClient {
  /** Tells the CPU that an interrupt is pending. */
  wake(): void;
  raiseNmi(): void;
  init(): void;
  startUp(page: number): void;
}

/** The 8259s, which are wired to LINT0 of the first CPU. */
export interface ExternalController {
  readonly isRequesting: boolean;
  acknowledge(): number;
}

export class ApicBus {
  readonly apics: LocalApic[] = [];
  /**
   * Notifies the I/O APIC of the end of a level-triggered interrupt.
   * @unsaved It is set once, as the board is wired.
   */
  onEoi?: (vector: number) => void;

  /** Delivers an interrupt message. The top byte of `high` is the destination. */
  send(low: number, high: number): void {
    const targets = this.apics.filter((apic) => apic.matchesDestination(high >>> 24, (low & Message.logical) !== 0));
    for (const apic of deliveryOf(low) === Delivery.lowestPriority ? targets.slice(0, 1) : targets) apic.receive(low);
  }
}

export class LocalApic implements Device {
  readonly savedFields = ['registers', 'pendingVector', 'countStarted'];
  /** The registers, which lie 16 bytes apart in the guest's address space. */
  private readonly registers = new Int32Array(APIC_BYTES / 64);
  /** The vector that the CPU would get, or 0. */
  private pendingVector = 0;
  private readonly alarm: Alarm;
  private countStarted = 0;

  constructor(
    id: number,
    private readonly clock: Clock,
    private readonly bus: ApicBus,
    private readonly cpu: ApicClient,
    private readonly external?: ExternalController,
  ) {
    bus.apics.push(this);
    this.alarm = clock.alarm(() => this.ringTimer());
    this.set(Register.id, id << 24);
    this.reset();
    if (!external) return;
    // A BIOS leaves the first APIC in virtual wire mode, which passes the 8259s' interrupts to the CPU.
    this.set(Register.SVR, ENABLED | 0xff);
    this.set(Register.LINT0, Message.level | (Delivery.external << 8));
    this.set(Register.LINT1, Message.level | (Delivery.nmi << 8));
  }

  get hasPendingVector(): boolean {
    return this.pendingVector !== 0 || this.hasExternal;
  }

  acknowledge(): number {
    const vector = this.pendingVector;
    if (vector === 0) return this.external?.acknowledge() ?? 0;
    this.setBit(Register.IRR, vector, false);
    this.setBit(Register.ISR, vector, true);
    this.update();
    return vector;
  }

  matchesDestination(destination: number, isLogical: boolean): boolean {
    if (destination === BROADCAST) return true;
    if (!isLogical) return destination === this.get(Register.id) >>> 24;
    const own = this.get(Register.LDR) >>> 24;
    const isFlat = this.get(Register.DFR) >>> 28 !== 0;
    return isFlat ? (own & destination) !== 0 : own >> 4 === destination >> 4 && (own & destination & 0xf) !== 0;
  }

  receive(message: number): void {
    const vector = message & 0xff;
    switch (deliveryOf(message)) {
      case Delivery.fixed:
      case Delivery.lowestPriority:
        this.setBit(Register.IRR, vector, true);
        this.setBit(Register.TMR, vector, (message & Message.level) !== 0);
        return this.update();
      case Delivery.nmi:
        return this.cpu.raiseNmi();
      case Delivery.init:
        if (message & Message.level && !(message & Message.asserted)) return;
        this.reset();
        return this.cpu.init();
      case Delivery.startUp:
        return this.cpu.startUp(vector);
    }
  }

  load(offset: number): number {
    if (offset === Register.PPR) return this.priority;
    if (offset !== Register.currentCount) return this.get(offset);
    const initial = this.get(Register.initialCount) >>> 0;
    const counted = Math.floor((this.clock.now - this.countStarted) / this.divisor);
    return this.get(Register.timer) & PERIODIC ? initial - (counted % (initial + 1)) : Math.max(0, initial - counted);
  }

  store(offset: number, _: number, value: number): void {
    switch (offset) {
      case Register.id:
      case Register.LDR:
        return this.set(offset, value & 0xff00_0000);
      case Register.DFR:
        return this.set(offset, value | 0x0fff_ffff);
      case Register.TPR:
      case Register.SVR:
        this.set(offset, value & (offset === Register.TPR ? 0xff : 0x1ff));
        return this.update();
      case Register.EOI:
        return this.endInterrupt();
      case Register.commandHigh:
        return this.set(offset, value);
      case Register.commandLow:
        this.set(offset, value & ~Message.pending);
        return this.sendCommand(value);
      case Register.initialCount:
      case Register.divide:
        this.set(offset, offset === Register.divide ? value & 0xb : value);
        if (offset === Register.initialCount) this.countStarted = this.clock.now;
        return this.setAlarm();
      default:
        if (offset < Register.timer || offset > Register.error) return;
        this.set(offset, value);
        this.setAlarm();
        return this.update();
    }
  }

  private get hasExternal(): boolean {
    return this.external?.isRequesting === true && !(this.get(Register.LINT0) & Message.masked);
  }

  private get priority(): number {
    const [task, serving] = [this.get(Register.TPR), this.highest(Register.ISR) & 0xf0];
    return task >= serving ? task : serving;
  }

  /** The length of one timer count, in nanoseconds. */
  private get divisor(): number {
    const code = this.get(Register.divide);
    return 1 << ((((code >> 1) & 4) + (code & 3) + 1) & 7);
  }

  private reset(): void {
    // This disk answers at once, so its interrupt can come before the target CPU has started. IRR is therefore kept
    // while the APIC is disabled.
    const early =
      this.get(Register.SVR) & ENABLED ? [] : this.registers.slice(Register.IRR >> 4, (Register.IRR >> 4) + 8);
    this.registers.fill(0, Register.version >> 4).set(early, Register.IRR >> 4);
    this.set(Register.version, (LAST_LVT_ENTRY << 16) | APIC_VERSION);
    this.set(Register.DFR, -1);
    this.set(Register.SVR, 0xff);
    this.registers.fill(Message.masked, Register.timer >> 4, (Register.error >> 4) + 1);
    this.setAlarm();
    this.update();
  }

  private sendCommand(low: number): void {
    const shorthand = (low >> 18) & 3;
    if (shorthand === Shorthand.none) return this.bus.send(low, this.get(Register.commandHigh));
    for (const apic of this.bus.apics)
      if (shorthand !== (apic === this ? Shorthand.others : Shorthand.self)) apic.receive(low);
  }

  private endInterrupt(): void {
    const vector = this.highest(Register.ISR);
    this.setBit(Register.ISR, vector, false);
    if ((this.get(Register.TMR + 16 * (vector >> 5)) >> vector) & 1) this.bus.onEoi?.(vector);
    this.update();
  }

  private setAlarm(): void {
    const { now } = this.clock;
    const [entry, initial] = [this.get(Register.timer), this.get(Register.initialCount) >>> 0];
    const period = (initial + 1) * this.divisor;
    const periods = entry & PERIODIC ? Math.floor((now - this.countStarted) / period) + 1 : 1;
    const time = this.countStarted + periods * period;
    this.alarm.set(initial === 0 || entry & Message.masked || time <= now ? Infinity : time);
  }

  private ringTimer(): void {
    this.receive(this.get(Register.timer) & 0xff);
    this.setAlarm();
  }

  private update(): void {
    const vector = this.highest(Register.IRR);
    this.pendingVector = this.get(Register.SVR) & ENABLED && vector >> 4 > this.priority >> 4 ? vector : 0;
    if (this.hasPendingVector) this.cpu.wake();
  }

  /** The highest vector in a register of 256 bits, or 0. */
  private highest(register: number): number {
    for (let i = 7; i >= 0; i--) {
      const bits = this.registers[(register >> 4) + i];
      if (bits !== 0) return 32 * i + 31 - Math.clz32(bits);
    }
    return 0;
  }

  private setBit(register: number, vector: number, isSet: boolean): void {
    const at = (register >> 4) + (vector >> 5);
    this.registers[at] = isSet ? this.registers[at] | (1 << vector) : this.registers[at] & ~(1 << vector);
  }

  private get(register: number): number {
    return this.registers[register >> 4] ?? 0;
  }

  private set(register: number, value: number): void {
    this.registers[register >> 4] = value;
  }
}
