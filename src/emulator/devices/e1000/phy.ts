// The card's PHY, which a driver reaches through MDIC. Its link runs at 1 Gb/s, in full duplex.
import type { Stateful } from '../../state.js';
import { type Alarm, type Clock, MILLISECOND } from '../clock.js';

const Mdic = { data: 0xffff, write: 1 << 26, read: 1 << 27, ready: 1 << 28, error: 1 << 30 };
const PHY_ADDRESS = 1;
const [CONTROL, STATUS, LINK_PARTNER] = [0, 1, 5];
const Control = { reserved: 0x3f, restart: 0x200, negotiates: 0x1000, loopback: 0x4000, reset: 0x8000 };
const Status = { link: 4, negotiated: 0x20 };
const PARTNER_ACKNOWLEDGES = 0x4000;
const NEGOTIATION_TIME = 500 * MILLISECOND;

/** Holds each register's number, its value after a reset, and whether a driver can write it. */
const REGISTERS = new Map<number, [initial: number, isWritable?: boolean]>([
  [CONTROL, [0x1140, true]],
  [STATUS, [0x794d]],
  [2, [0x0141]], // Identifier, high word
  [3, [0x0c20]], // Identifier, low word
  [4, [0x0de1, true]], // Auto-negotiation advertisement
  [LINK_PARTNER, [0x01e0]],
  [6, [0]], // Auto-negotiation expansion
  [9, [0x0e00, true]], // 1000BASE-T control
  [10, [0x3c00]], // 1000BASE-T status
  [16, [0x0360, true]], // PHY-specific control
  [17, [0xac00]], // PHY-specific status
  [20, [0x0d60, true]], // Extended PHY-specific control
  [21, [0]], // Receive error counter
]);

export class Phy implements Stateful {
  readonly savedFields = ['registers'];
  private readonly registers = new Uint16Array(32);
  private readonly negotiation: Alarm;

  constructor(
    private readonly clock: Clock,
    onLinkUp: () => void,
  ) {
    this.negotiation = clock.alarm(() => {
      this.registers[STATUS] |= Status.link | Status.negotiated;
      this.registers[LINK_PARTNER] |= PARTNER_ACKNOWLEDGES;
      onLinkUp();
    });
    this.reset();
  }

  get isLinkUp(): boolean {
    return (this.registers[STATUS] & Status.link) !== 0;
  }

  /** Says whether the frames that the card sends come back to its own receiver. */
  get isLoopback(): boolean {
    return (this.registers[CONTROL] & Control.loopback) !== 0;
  }

  reset(): void {
    for (const [number, [initial]] of REGISTERS) this.registers[number] = initial;
    this.negotiation.set(Infinity);
  }

  /** Does the access that a store to MDIC asks for, and returns what MDIC then holds. */
  access(request: number): number {
    const number = (request >>> 16) & 0x1f;
    const register = ((request >>> 21) & 0x1f) === PHY_ADDRESS ? REGISTERS.get(number) : undefined;
    const done = request | Mdic.ready;
    if (register && request & Mdic.read) return (done & ~Mdic.data) | this.registers[number];
    if (!register?.[1] || !(request & Mdic.write)) return done | Mdic.error;
    if (number === CONTROL) this.setControl(request & Mdic.data);
    else this.registers[number] = request;
    return done;
  }

  private setControl(value: number): void {
    this.registers[CONTROL] = value & ~(Control.reserved | Control.restart | Control.reset);
    if (!(value & Control.restart && value & Control.negotiates)) return;
    this.registers[STATUS] &= ~(Status.link | Status.negotiated);
    this.registers[LINK_PARTNER] &= ~PARTNER_ACKNOWLEDGES;
    this.negotiation.set(this.clock.now + NEGOTIATION_TIME);
  }
}
