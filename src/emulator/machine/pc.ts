// This board has the parts of QEMU's `pc` machine that teaching kernels use.
import type { ExitReason } from '../cpu/cpu.js';
import { X86 } from '../cpu/x86/isa.js';
import { Flag, SYSTEM_FLAGS } from '../cpu/x86/state.js';
import { Core, type CoreHost } from '../cpu/x86/system/core.js';
import { type PhysicalMemory, X86Mmus } from '../cpu/x86/system/mmu.js';
import { Bus } from '../devices/bus.js';
import { Cmos, CMOS_BYTES } from '../devices/cmos.js';
import { type Device, type IrqLine, statelessDevice } from '../devices/device.js';
import { Dma } from '../devices/dma.js';
import { Ide, IDE_BYTES } from '../devices/ide.js';
import { IO_APIC_ADDRESS, IO_APIC_BYTES, IoApic } from '../devices/io-apic.js';
import { KeyboardController, type SystemControl, systemControlPort } from '../devices/keyboard-controller.js';
import { APIC_ADDRESS, APIC_BYTES, APIC_MIRRORED_BYTES, ApicBus, LocalApic, Register } from '../devices/local-apic.js';
import type { PciBus } from '../devices/pci-bus.js';
import { CASCADE, Pic, PIC_BYTES } from '../devices/pic.js';
import { Pit, PIT_BYTES } from '../devices/pit.js';
import { PortSpace } from '../devices/port-space.js';
import { type Uart, UART_BYTES } from '../devices/uart.js';
import { VgaPort } from '../devices/vga/registers.js';
import { Vga, VGA_PORT_BYTES } from '../devices/vga/vga.js';
import { WINDOW } from '../devices/vga/window.js';
import { PAGE_BYTES } from '../memory/layout.js';
import { BIOS_PORT, biosHandlerOf, biosPort } from './bios/bios.js';
import { Machine, MACHINE_FIELDS, type MachineOptions } from './machine.js';
import { pinOf, runFirmware, SERIAL_PORT } from './pc-firmware.js';
import { assignPciResources, newPcPciBus, PcSlot } from './pc-pci.js';
import { DEBUG_EXIT_PORTS, poweredOff, RESET } from './power.js';

// prettier-ignore
const Port = {
  firstPic: 0x20, pit: 0x40, keyboardData: 0x60, speaker: 0x61, keyboardControl: 0x64, cmos: 0x70, systemControl: 0x92,
  secondPic: 0xa0, ide: 0x1f0, ideControl: 0x3f6, reset: 0xcf9,
};
/** QEMU has had ACPI's control register at the first port since version 2, and had it at the second before. */
const POWER_PORTS = [0x604, 0xb004];
const Power = { sleepEnable: 1 << 13, sleepType: 7 << 10 };
const RESET_CPU = 4;
const Irq = { timer: 0, keyboard: 1, serial: 4, mouse: 12, fpu: 13, ide: 14 };
/** A BIOS gives the 8259s these vectors. */
const FirstVector = { first: 0x08, second: 0x70 };
const A20 = 1 << 20;

export class PcMachine extends Machine implements CoreHost, PhysicalMemory, SystemControl {
  readonly savedFields = [...MACHINE_FIELDS, 'bus', 'ports', 'pci', 'apics', 'addressMask'];
  readonly serial: Uart;
  readonly ramBytes: number;
  readonly bus = new Bus();
  readonly ports = new PortSpace();
  readonly pci: PciBus;
  readonly vga = new Vga(this.jit, true);
  readonly keyboard: KeyboardController;
  /**
   * Kernels read their APIC's id several times for each lock, so the page after RAM holds a copy that is fast to read.
   * @unsaved It only says where that copy is.
   */
  readonly mirror: PhysicalMemory['mirror'];
  /** @unsaved It is only a cache. */
  readonly mmus = new X86Mmus(this);
  readonly fpuErrorLine: IrqLine;
  readonly biosHandlerOf = biosHandlerOf;
  addressMask = -1;
  private readonly cores: Core[];
  private readonly apics: LocalApic[];
  /** @unsaved A core sets it as it is switched in. */
  private current: Core;

  constructor(options: MachineOptions) {
    super('pc', X86, 0, { ...options, memoryBytes: options.memoryBytes + PAGE_BYTES, hasVga: true });
    const { bus, clock, ports } = this;
    const { memoryBytes } = options;
    this.ramBytes = memoryBytes;
    this.mirror = { address: APIC_ADDRESS, bytes: APIC_MIRRORED_BYTES, offset: memoryBytes };
    this.cores = Array.from({ length: options.cpus }, (_, id) => new Core(id, this));
    const [first] = this.cores;
    this.current = first;

    const apicBus = new ApicBus();
    const ioApic = new IoApic(apicBus);
    const pic: Pic = new Pic(
      FirstVector.first,
      (isRaised) => isRaised && first.wake(),
      () => secondPic,
    );
    const secondPic = new Pic(FirstVector.second, pic.irqLine(CASCADE));
    this.apics = this.cores.map(
      (core) => new LocalApic(core.id, clock, apicBus, core, core === first ? pic : undefined),
    );
    const lineOf = (irq: number): IrqLine =>
      both((irq < 8 ? pic : secondPic).irqLine(irq % 8), ioApic.irqLine(pinOf(irq)));
    bus.attach(APIC_ADDRESS, APIC_BYTES, this.currentApic());
    bus.attach(IO_APIC_ADDRESS, IO_APIC_BYTES, ioApic);
    this.pci = newPcPciBus(ports, lineOf);
    this.pci.plug(this.vga, PcSlot.vga);
    bus.attach(WINDOW.start, WINDOW.bytes, this.vga.window);
    bus.attach(0, 2 ** 32, this.pci.window('memory', 0, 0));

    const pit = new Pit(clock, lineOf(Irq.timer));
    const keyboard = (this.keyboard = new KeyboardController({
      clock,
      keyboardInterrupt: lineOf(Irq.keyboard),
      mouseInterrupt: lineOf(Irq.mouse),
      system: this,
      onEmptyPoll: () => this.noteEmptyPoll(),
    }));
    const ide = new Ide(
      [this.bootDisk, this.disk],
      lineOf(Irq.ide),
      clock,
      () => (this.jit.get(SYSTEM_FLAGS) & Flag.IF) !== 0,
    );
    this.fpuErrorLine = pulsing(lineOf(Irq.fpu));
    this.serial = this.newUart(pulsing(lineOf(Irq.serial)));
    ports.attach(Port.firstPic, PIC_BYTES, pic);
    ports.attach(Port.secondPic, PIC_BYTES, secondPic);
    ports.attach(Port.pit, PIT_BYTES, pit);
    ports.attach(Port.speaker, 1, pit.speaker);
    ports.attach(Port.keyboardData, 1, keyboard);
    ports.attach(Port.keyboardControl, 1, keyboard.control);
    ports.attach(Port.systemControl, 1, systemControlPort(this));
    ports.attach(Port.cmos, CMOS_BYTES, new Cmos(clock, memoryBytes));
    ports.attach(Port.ide, IDE_BYTES, ide, 'wide');
    ports.attach(Port.ideControl, 1, ide.controlBlock);
    // The PCI bus would find these ports too, but more slowly, and a kernel moves the cursor after each character.
    ports.attach(VgaPort.first, VGA_PORT_BYTES, this.vga);
    ports.attach(BIOS_PORT, 1, biosPort(this, this.disks));
    ports.attach(SERIAL_PORT, UART_BYTES, this.serial);
    this.attachPowerSwitches();

    for (const card of this.newNetworkCards(new Dma(this.jit, 0, memoryBytes))) this.pci.plug(card, PcSlot.network);
    first.startAt(runFirmware(this.jit.ram.fixed, this.vga, this.disks.length, options));
    assignPciResources(this.pci);
    this.start(this.cores);
  }

  get isA20Open(): boolean {
    return this.addressMask === -1;
  }

  set isA20Open(isOpen: boolean) {
    if (isOpen === this.isA20Open) return;
    this.addressMask = isOpen ? -1 : ~A20;
    this.mmus.clear();
    for (const core of this.cores) core.refreshMmu();
    this.current.switchIn();
  }

  reset(): void {
    this.halt(RESET);
  }

  ramOffsetOf(physical: number): number {
    if (physical >= this.ramBytes) return this.vga.frameBufferOffsetOf(physical);
    const isInWindow = physical >= WINDOW.start && physical < WINDOW.start + WINDOW.bytes;
    return isInWindow ? this.vga.window.ramOffsetOf(physical | 0) : physical | 0;
  }

  usePorts(access: () => void): ExitReason {
    return this.useDevices(access);
  }

  selectCore(core: Core): void {
    this.current = core;
    for (const register of [Register.id, Register.version])
      this.jit.words[this.jit.ram.hostAddress(this.mirror.offset + register) >>> 2] =
        this.apics[core.id].load(register);
  }

  hasPendingVector({ id }: Core): boolean {
    return this.apics[id].hasPendingVector;
  }

  acknowledge({ id }: Core): number {
    return this.apics[id].acknowledge();
  }

  /** Each CPU finds its own local APIC at the same address. */
  private currentApic(): Device {
    return statelessDevice({
      load: (offset) => this.apics[this.current.id].load(offset),
      store: (offset, size, value) => {
        this.apics[this.current.id].store(offset, size, value);
        if (offset < APIC_MIRRORED_BYTES) this.selectCore(this.current);
      },
    });
  }

  private attachPowerSwitches(): void {
    const attach = (port: number, bytes: number, store: (value: number) => void): void =>
      this.ports.attach(
        port,
        bytes,
        statelessDevice({ load: () => 0, store: (_offset, _size, value) => store(value) }),
        'wide',
      );
    const isOff = (value: number): boolean => (value & (Power.sleepEnable | Power.sleepType)) === Power.sleepEnable;
    for (const port of POWER_PORTS) attach(port, 1, (value) => isOff(value) && this.halt({ outcome: 'finished' }));
    for (const port of DEBUG_EXIT_PORTS) attach(port, 1, (value) => this.halt(poweredOff(value)));
    attach(Port.reset, 1, (value) => value & RESET_CPU && this.reset());
  }
}

const both =
  (first: IrqLine, second: IrqLine): IrqLine =>
  (isRaised) => {
    first(isRaised);
    second(isRaised);
  };

/** A real UART lowers its line between two bytes. The PC's controllers see only rising edges, so they need that. */
const pulsing =
  (line: IrqLine): IrqLine =>
  (isRaised) => {
    line(false);
    if (isRaised) line(true);
  };
