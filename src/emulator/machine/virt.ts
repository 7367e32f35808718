// This board is QEMU's `virt` machine.
import { Hart, type HartHost } from '../cpu/riscv/hart.js';
import { RISCV } from '../cpu/riscv/isa.js';
import { RAM_START, RiscvMmus } from '../cpu/riscv/mmu.js';
import type { Pmp } from '../cpu/riscv/pmp.js';
import { HART_END, Interrupt } from '../cpu/riscv/state.js';
import { Bus } from '../devices/bus.js';
import { Clint, CLINT_BYTES, Timebase } from '../devices/clint.js';
import { type Device, type IrqLine, statelessDevice } from '../devices/device.js';
import { Dma } from '../devices/dma.js';
import { GOLDFISH_RTC_BYTES, GoldfishRtc } from '../devices/goldfish-rtc.js';
import { bridge, PciBus } from '../devices/pci-bus.js';
import { Plic, PLIC_BYTES } from '../devices/plic.js';
import { type Uart, UART_BYTES } from '../devices/uart.js';
import { Vga } from '../devices/vga/vga.js';
import { Register, VIRTIO_BYTES, VirtioSlot } from '../devices/virtio-mmio.js';
import { Machine, MACHINE_FIELDS, type MachineOptions } from './machine.js';
import { poweredOff, RESET } from './power.js';

const Address = {
  powerOff: 0x10_0000,
  rtc: 0x10_1000,
  clint: 0x200_0000,
  pciPorts: 0x300_0000,
  plic: 0xc00_0000,
  uart: 0x1000_0000,
  virtio: 0x1000_1000,
  pciConfiguration: 0x3000_0000,
  pciMemory: 0x4000_0000,
};
const Source = { virtio: 1, uart: 10, pci: 32 };
const VIRTIO_SLOTS = 8;
const SLOT_BYTES = 0x1000;
const PciBytes = { ports: 0x1_0000, configuration: 0x1000_0000, memory: 0x4000_0000 };
const PCI_INTERRUPTS = 4;
const PCI_HOST_BRIDGE = { vendorId: 0x1b36, deviceId: 0x0008, classCode: 0x06_0000 };
const PowerOff = { fail: 0x3333, pass: 0x5555, reset: 0x7777 };
/** A driver that accepts the version writes to its device within this many instructions. */
const TRIAL_INSTRUCTIONS = 20_000;
const MAX_PMP_SETTINGS = 256;

export class VirtMachine extends Machine implements HartHost {
  readonly savedFields = [...MACHINE_FIELDS, 'bus', 'pci', 'timebase', 'isVersionChosen'];
  readonly serial: Uart;
  readonly timebase = new Timebase(this.clock);
  readonly pci: PciBus;
  readonly vga?: Vga;
  readonly keyboard = undefined;
  private readonly bus = new Bus();
  /** @unsaved It is only a cache. */
  private readonly mmus = new Map<string, RiscvMmus>();
  private readonly diskSlot: VirtioSlot;
  /** Whether the kernel has read the disk's virtio version, which fixes the choice. */
  private isVersionChosen = false;

  constructor(options: MachineOptions) {
    super('virt', RISCV, RAM_START, options);
    const { bus, clock } = this;
    const harts = Array.from({ length: options.cpus }, (_, id) => new Hart(id, options.kernel.entry, this));
    const lineTo =
      (hart: Hart, interrupt: number): IrqLine =>
      (isRaised) =>
        hart.setLine(interrupt, isRaised);
    const plic = new Plic(harts.flatMap((hart) => [lineTo(hart, Interrupt.MEI), lineTo(hart, Interrupt.SEI)]));
    const cores = harts.map((hart) => ({ software: lineTo(hart, Interrupt.MSI), timer: lineTo(hart, Interrupt.MTI) }));
    this.serial = this.newUart(plic.irqLine(Source.uart));

    bus.attach(Address.uart, UART_BYTES, this.serial);
    bus.attach(Address.plic, PLIC_BYTES, plic);
    bus.attach(Address.clint, CLINT_BYTES, new Clint(clock, this.timebase, cores));
    const dma = new Dma(this.jit, RAM_START);
    const slots = Array.from({ length: VIRTIO_SLOTS }, (_, i) => {
      const wiring = {
        dma,
        interrupt: plic.irqLine(Source.virtio + i),
        noticeOnce: (text: string) => this.events.noticeOnce(text),
      };
      return new VirtioSlot(wiring, i === 0 ? this.disk : undefined);
    });
    slots.forEach((slot, i) => bus.attach(Address.virtio + i * SLOT_BYTES, VIRTIO_BYTES, slot));
    [this.diskSlot] = slots;
    bus.attach(Address.powerOff, SLOT_BYTES, this.powerOffDevice());
    bus.attach(Address.rtc, GOLDFISH_RTC_BYTES, new GoldfishRtc(clock));
    this.pci = new PciBus(
      (slot) => Source.pci + (slot % PCI_INTERRUPTS),
      (source) => plic.irqLine(source),
    );
    this.pci.plug(bridge(PCI_HOST_BRIDGE));
    for (const card of this.newNetworkCards(dma)) this.pci.plug(card);
    bus.attach(Address.pciConfiguration, PciBytes.configuration, this.pci.ecam());
    bus.attach(Address.pciPorts, PciBytes.ports, this.pci.window('io', 0));
    bus.attach(Address.pciMemory, PciBytes.memory, this.pci.window('memory', Address.pciMemory));
    if (options.hasVga) {
      const vga = (this.vga = new Vga(this.jit, false));
      this.pci.plug(vga);
      bus.cardMemoryAt = (address) => vga.frameBufferOffsetOf(address);
    }
    this.start(harts);
  }

  mmusFor(pmp: Pmp): RiscvMmus {
    if (this.mmus.size === MAX_PMP_SETTINGS) this.mmus.clear();
    const mmus = this.mmus.get(pmp.key) ?? new RiscvMmus(this.jit, this.bus, pmp);
    this.mmus.set(pmp.key, mmus);
    return mmus;
  }

  /** The disk's version of virtio-mmio. It is undefined until the kernel has read it. */
  get virtioVersion(): 1 | 2 | undefined {
    return this.isVersionChosen ? this.diskSlot.version : undefined;
  }

  /**
   * A kernel panics unless the disk has the virtio version that it was written for, so each is tried and rolled back.
   */
  protected override beforeDeviceAccess(): void {
    const { bus, diskSlot: disk } = this;
    if (this.isVersionChosen || bus.selected !== disk || bus.offset !== Register.version) return;
    this.isVersionChosen = true;
    const accepts = (version: 1 | 2): boolean => {
      disk.version = version;
      return this.jit.runAndRollBack(HART_END, () => this.goesOnToSetUp(disk));
    };
    disk.version = accepts(2) || !accepts(1) ? 2 : 1;
  }

  /** Says whether the guest gets past the identification registers before it traps or accesses another device. */
  private goesOnToSetUp(disk: VirtioSlot): boolean {
    const { jit, bus } = this;
    const end = jit.instructions + TRIAL_INSTRUCTIONS;
    while (jit.runWithoutPause(end - jit.instructions).kind === 'device' && bus.selected === disk) {
      if (bus.offset > Register.vendorId) return true;
      if (jit.step() || jit.instructions >= end) break;
    }
    return false;
  }

  private powerOffDevice(): Device {
    return statelessDevice({
      load: () => 0,
      store: (offset, _, value) => {
        const [command, code] = [offset === 0 ? value & 0xffff : 0, value >>> 16];
        if (command === PowerOff.pass) this.halt(poweredOff(0));
        else if (command === PowerOff.fail) this.halt(poweredOff(code));
        else if (command === PowerOff.reset) this.halt(RESET);
      },
    });
  }
}
