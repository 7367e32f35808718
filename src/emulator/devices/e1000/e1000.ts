// Intel's 82540EM Ethernet controller, which QEMU calls the e1000. This file has its registers and its interrupt.
import { viewOf } from '../../../bytes.js';
import type { Alarm } from '../clock.js';
import { type Device, statelessDevice } from '../device.js';
import type { Netdev, NicPort, NicWiring } from '../netdev.js';
import { type PciCard, PciFunction } from '../pci-function.js';
import { Eeprom } from './eeprom.js';
import { Phy } from './phy.js';
import { Receiver } from './receiver.js';
import { ADDRESS_VALID, Cause, Ctrl, Reg, REGISTER_COUNT } from './registers.js';
import { Transmitter } from './transmitter.js';

const IDENTITY = { vendorId: 0x8086, deviceId: 0x100e, classCode: 0x02_0000, revision: 3 };
const BarBytes = { registers: 0x2_0000, ports: 0x40 };
const Port = { IOADDR: 0, IODATA: 4 };
/** CTRL starts with the link set up at 1 Gb/s, and STATUS says so, with full duplex. These are QEMU's values. */
const INITIAL = [
  [Reg.CTRL, 0x0014_0240],
  [Reg.STATUS, 0x8008_0781],
  [Reg.VET, 0x8100],
  [Reg.LEDCTL, 0x602],
  [Reg.PBA, 0x0010_0030],
];
const LINK_UP = 2;
const MDIC_INTERRUPTS = 1 << 29;
/** A store to one of these registers keeps only these bits. */
const MASKS = new Map<number, number>([
  ...[Reg.RDLEN, Reg.TDLEN].map((index) => [index, 0xf_ff80] as const),
  ...[Reg.RDH, Reg.RDT, Reg.TDH, Reg.TDT, Reg.ITR, Reg.RDTR, Reg.RADV, Reg.TADV].map(
    (index) => [index, 0xffff] as const,
  ),
]);
/** ITR counts in units of this many nanoseconds. As in QEMU, two interrupts are always `least` units apart. */
const THROTTLE = { unit: 256, least: 500 };
const NOT_BUS_MASTER = "the e1000 cannot send: bus mastering, bit 2 of the card's PCI command register, is off.";

const isStatistic = (index: number): boolean => index >= Reg.CRCERRS && index <= Reg.TSCTFC;

export class E1000 implements Device, PciCard, NicPort {
  readonly savedFields = [
    'pci',
    'netdev',
    'registers',
    'eeprom',
    'phy',
    'transmitter',
    'ioAddress',
    'isRaised',
    'quietUntil',
  ];
  readonly pci: PciFunction;
  private readonly registers = new Uint32Array(REGISTER_COUNT);
  private readonly eeprom: Eeprom;
  private readonly phy: Phy;
  private readonly transmitter: Transmitter;
  private readonly receiver: Receiver;
  private readonly alarms: Record<'transmit' | 'receive' | 'throttle', Alarm>;
  private ioAddress = 0;
  private isRaised = false;
  /** The guest time before which the interrupt line does not rise again. */
  private quietUntil = 0;

  /** A card with no `netdev` has a link, but nothing hears what it sends. */
  constructor(
    /** @unsaved The board saves what it refers to. */
    private readonly wiring: NicWiring,
    /** @unsaved It never changes. */
    private readonly mac: Uint8Array,
    private readonly netdev?: Netdev,
  ) {
    const { clock } = wiring;
    this.pci = new PciFunction({
      ...IDENTITY,
      bars: [
        { space: 'memory', bytes: BarBytes.registers, device: this },
        { space: 'io', bytes: BarBytes.ports, device: this.ports() },
      ],
      hasInterrupt: true,
      onConfigure: () => this.moveFrames(),
    });
    this.eeprom = new Eeprom(mac, IDENTITY.vendorId, IDENTITY.deviceId);
    this.phy = new Phy(clock, () => this.moveFrames(Cause.LSC));
    this.transmitter = new Transmitter(this.registers, wiring, (frame) => this.send(frame));
    this.receiver = new Receiver(this.registers, wiring);
    this.alarms = {
      transmit: clock.alarm(() => this.moveFrames()),
      receive: clock.alarm(() => this.moveFrames()),
      throttle: clock.alarm(() => this.raise(0)),
    };
    this.reset();
    netdev?.connect(this);
  }

  get isReceiving(): boolean {
    return this.receiver.isEnabled && this.pci.isBusMaster && this.phy.isLinkUp;
  }

  notify(): void {
    this.alarms.receive.set(this.wiring.clock.now + 1);
  }

  load(offset: number): number {
    const { registers } = this;
    const index = offset >> 2;
    const value = this.contentsOf(index);
    if (value !== 0 && (index === Reg.ICR || isStatistic(index))) {
      registers[index] = 0;
      this.raise(0);
    } else {
      this.wiring.onEmptyPoll();
    }
    return value >>> (8 * (offset & 3));
  }

  store(offset: number, _size: number, value: number): void {
    const { registers } = this;
    const index = offset >> 2;
    let causes = 0;
    if (index === Reg.CTRL) this.setControl(value);
    else if (index === Reg.EECD) this.eeprom.eecd = value;
    else if (index === Reg.EERD) registers[index] = this.eeprom.readWord(value);
    else if (index === Reg.MDIC) registers[index] = this.phy.access(value);
    else if (index === Reg.ICR) registers[index] &= ~value;
    else if (index === Reg.ICS) causes = value;
    else if (index === Reg.IMS) registers[index] |= value;
    else if (index === Reg.IMC) registers[Reg.IMS] &= ~value;
    else if (index !== Reg.STATUS && !isStatistic(index)) registers[index] = value & (MASKS.get(index) ?? -1);

    if (index === Reg.MDIC && value & MDIC_INTERRUPTS) causes = Cause.MDAC;
    if (index === Reg.TDT || index === Reg.TCTL) this.transmitter.start();
    if (index === Reg.TDT && this.transmitter.hasWork && !this.pci.isBusMaster) this.wiring.noticeOnce(NOT_BUS_MASTER);
    // Only these stores let frames move, so a ring that is half set up is left alone.
    if ([Reg.TDT, Reg.TCTL, Reg.RDT, Reg.RCTL].includes(index)) this.moveFrames();
    else this.raise(causes);
  }

  private contentsOf(index: number): number {
    const { registers } = this;
    if (index === Reg.STATUS) return registers[index] | (this.phy.isLinkUp ? LINK_UP : 0);
    if (index === Reg.EECD) return this.eeprom.eecd;
    return registers[index === Reg.ICS ? Reg.ICR : index] ?? 0;
  }

  /** The I/O BAR reaches the registers indirectly: IOADDR holds an offset, and IODATA is the register there. */
  private ports(): Device {
    return statelessDevice({
      load: (port) => (port === Port.IODATA ? this.load(this.ioAddress) : port === Port.IOADDR ? this.ioAddress : 0),
      store: (port, size, value) => {
        if (port === Port.IOADDR) this.ioAddress = value & (BarBytes.registers - 1);
        else if (port === Port.IODATA) this.store(this.ioAddress, size, value);
      },
    });
  }

  private setControl(value: number): void {
    if (value & Ctrl.PHY_RST) this.phy.reset();
    if (value & Ctrl.RST) this.reset();
    else this.registers[Reg.CTRL] = value;
  }

  /** Resets all but the PCI configuration and the PHY, and loads the first receive address from the EEPROM. */
  private reset(): void {
    const { registers } = this;
    registers.fill(0);
    for (const [index, value] of INITIAL) registers[index] = value;
    registers[Reg.RAL] = viewOf(this.mac).getUint32(0, true);
    registers[Reg.RAH] = viewOf(this.mac).getUint16(4, true) | ADDRESS_VALID;
    this.transmitter.reset();
  }

  /** Sends what the guest has queued, and then receives what waits, which includes any replies. */
  private moveFrames(causes = 0): void {
    const { transmitter, wiring } = this;
    if (this.pci.isBusMaster) {
      causes |= transmitter.run();
      this.alarms.transmit.set(transmitter.resumeTime);
    }
    const incoming = this.netdev?.incoming ?? [];
    while (incoming.length > 0 && this.isReceiving) {
      const more = this.receiver.receive(incoming[0]);
      if (more === undefined) break;
      causes |= more;
      incoming.shift();
      wiring.onTraffic();
    }
    this.alarms.receive.set(Infinity);
    this.raise(causes);
  }

  private send(frame: Uint8Array): void {
    const { phy, receiver } = this;
    this.wiring.onTraffic();
    if (!phy.isLoopback) return phy.isLinkUp ? this.netdev?.transmit(frame) : undefined;
    if (this.isReceiving) this.registers[Reg.ICR] |= receiver.receive(frame) ?? receiver.miss();
  }

  /** Adds causes to ICR, and sets the interrupt line. */
  private raise(causes: number): void {
    const { registers } = this;
    const { now } = this.wiring.clock;
    registers[Reg.ICR] |= causes;
    const isPending = (registers[Reg.ICR] & registers[Reg.IMS]) !== 0;
    if (isPending === this.isRaised) return;
    if (isPending && now < this.quietUntil) return this.alarms.throttle.set(this.quietUntil);
    if (isPending) this.quietUntil = now + THROTTLE.unit * Math.max(THROTTLE.least, registers[Reg.ITR]);
    this.isRaised = isPending;
    this.pci.interrupt(isPending);
  }
}
