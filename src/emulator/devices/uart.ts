// The 16550 serial port. It sends and receives in no time.

import type { Device, IrqLine } from './device.js';

const Register = { data: 0, IER: 1, IIR: 2, LCR: 3, MCR: 4, LSR: 5, MSR: 6, SCR: 7 };
const Enable = { received: 1, sent: 2, all: 0x0f };
const Identity = { none: 1, sent: 2, received: 4, timeout: 0x0c, fifos: 0xc0 };
const Fifo = { enable: 1, clearReceived: 2, clearSent: 4 };
const TRIGGER_LEVELS = [1, 4, 8, 14];
const DIVISOR_LATCH = 0x80;
const LOOPBACK = 0x10;
const LineStatus = { dataReady: 1, transmitterEmpty: 0x60 };
/** Carrier detect, data set ready and clear to send. */
const MODEM_READY = 0xb0;
/**
 * After this many empty polls, the guest is taken to wait for input. Sending a byte reads the status only once or
 * twice.
 */
const POLLS_UNTIL_LISTENING = 3;
export const UART_BYTES = 8;

/** The host's end of the guest's serial port. */
export interface SerialLine {
  /** Sends bytes to the guest. The line holds them until the port has room, and never drops one. */
  send(bytes: Uint8Array): void;
  /** How many of the bytes sent the guest has yet to read. */
  readonly unread: number;
  /** Whether the guest has turned on the receive interrupt, or keeps asking an empty port for input. */
  readonly isListening: boolean;
  takeOutput(): Uint8Array;
  /** A callback that the host may set, which gets each byte as the guest sends it. */
  onOutput?: (byte: number) => void;
}

export interface UartWiring {
  readonly interrupt: IrqLine;
  /** The guest has asked for input, and there was none. */
  onEmptyPoll(): void;
  /** Input has come, which a guest that polls would see. */
  onReceive(): void;
  /** The guest sends a byte. */
  onTransmit(): void;
}

export class Uart implements Device, SerialLine {
  readonly savedFields = [
    'registers',
    'divisor',
    'fifoControl',
    'hasSent',
    'emptyPolls',
    'incoming',
    'looped',
    'outgoing',
  ];
  /** @unsaved It belongs to the host. */
  onOutput?: SerialLine['onOutput'];
  private readonly registers = Uint8Array.of(0, 0, 0, 0, 0x08, 0, 0, 0);
  private readonly divisor = Uint8Array.of(0x0c, 0);
  private fifoControl = 0;
  private hasSent = false;
  private emptyPolls = 0;
  /**
   * `incoming` holds the host's bytes, last byte first. `looped` holds those that the port sent to itself in loopback.
   */
  private incoming: number[] = [];
  private looped: number[] = [];
  private outgoing: number[] = [];

  constructor(private readonly wiring: UartWiring) {}

  get unread(): number {
    return this.incoming.length;
  }

  get isListening(): boolean {
    return (this.registers[Register.IER] & Enable.received) !== 0 || this.emptyPolls >= POLLS_UNTIL_LISTENING;
  }

  send(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.incoming = [...bytes.toReversed(), ...this.incoming];
    this.wiring.onReceive();
    this.update();
  }

  takeOutput(): Uint8Array {
    const bytes = Uint8Array.from(this.outgoing);
    this.outgoing = [];
    return bytes;
  }

  load(offset: number): number {
    const { registers } = this;
    if (offset <= Register.IER && registers[Register.LCR] & DIVISOR_LATCH) return this.divisor[offset];
    switch (offset) {
      case Register.data: {
        const byte = this.looped.shift() ?? (this.waiting > 0 ? this.incoming.pop() : 0) ?? 0;
        this.emptyPolls = 0;
        this.update();
        return byte;
      }
      case Register.IIR: {
        const identity = this.identity;
        if (identity === Identity.sent) this.setSent(false);
        return identity | (this.fifoControl & Fifo.enable ? Identity.fifos : 0);
      }
      case Register.LSR:
        if (this.waiting > 0) return LineStatus.transmitterEmpty | LineStatus.dataReady;
        this.emptyPolls++;
        this.wiring.onEmptyPoll();
        return LineStatus.transmitterEmpty;
      case Register.MSR: {
        const control = registers[Register.MCR];
        return control & LOOPBACK ? ((control & 0x0c) << 4) | ((control & 2) << 3) | ((control & 1) << 5) : MODEM_READY;
      }
      default:
        return registers[offset];
    }
  }

  store(offset: number, _: number, value: number): void {
    const { registers } = this;
    if (offset <= Register.IER && registers[Register.LCR] & DIVISOR_LATCH) return void (this.divisor[offset] = value);
    switch (offset) {
      case Register.data:
        (registers[Register.MCR] & LOOPBACK ? this.looped : this.outgoing).push(value & 0xff);
        this.wiring.onTransmit();
        if (!(registers[Register.MCR] & LOOPBACK)) this.onOutput?.(value & 0xff);
        this.emptyPolls = 0;
        return this.setSent(true);
      case Register.IER: {
        const changesSent = (registers[offset] ^ value) & Enable.sent;
        registers[offset] = value & Enable.all;
        return this.setSent(changesSent ? (value & Enable.sent) !== 0 : this.hasSent);
      }
      case Register.IIR: {
        // The host's bytes outlive a reset of the FIFOs, so that no key is ever lost.
        const clears = (this.fifoControl ^ value) & Fifo.enable ? Fifo.clearReceived | Fifo.clearSent : value;
        if (clears & Fifo.clearReceived) this.looped = [];
        this.fifoControl = value;
        return this.setSent(this.hasSent || (clears & Fifo.clearSent) !== 0);
      }
      default:
        registers[offset] = offset === Register.MCR ? value & 0x1f : value;
    }
  }

  /** How many bytes the guest can read now. */
  private get waiting(): number {
    return this.looped.length + (this.registers[Register.MCR] & LOOPBACK ? 0 : this.incoming.length);
  }

  private get identity(): number {
    const enabled = this.registers[Register.IER];
    if (enabled & Enable.received && this.waiting > 0) {
      const trigger = this.fifoControl & Fifo.enable ? TRIGGER_LEVELS[(this.fifoControl >> 6) & 3] : 1;
      return this.waiting >= trigger ? Identity.received : Identity.timeout;
    }
    return enabled & Enable.sent && this.hasSent ? Identity.sent : Identity.none;
  }

  private setSent(hasSent: boolean): void {
    this.hasSent = hasSent;
    this.update();
  }

  private update(): void {
    this.wiring.interrupt(this.identity !== Identity.none);
  }
}
