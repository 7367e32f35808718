// The PC's PCI bus: the bridges of the i440FX chipset, its interrupt wiring, and the set-up that SeaBIOS does.
import type { IrqLine } from '../devices/device.js';
import { bridge, PciBus, PciConfigPorts } from '../devices/pci-bus.js';
import { Command, Config } from '../devices/pci-function.js';
import type { PortSpace } from '../devices/port-space.js';
import { IO_APIC_ADDRESS } from '../devices/io-apic.js';

/** QEMU puts its cards into these slots. */
export const PcSlot = { vga: 2, network: 3 };
const Port = { address: 0xcf8, data: 0xcfc };
const HOST_BRIDGE = { vendorId: 0x8086, deviceId: 0x1237, classCode: 0x06_0000, revision: 2 };
const ISA_BRIDGE = { vendorId: 0x8086, deviceId: 0x7000, classCode: 0x06_0100 };
/** The firmware routes PIRQA# to PIRQD# to these interrupts. Slot 1 uses the first, and each later slot the next. */
const PIRQ_ROUTES = [10, 10, 11, 11];
const FIRST_PORT = 0xc000;

export function newPcPciBus(ports: PortSpace, lineOf: (irq: number) => IrqLine): PciBus {
  const bus = new PciBus((slot) => PIRQ_ROUTES[(slot + 3) % 4], lineOf);
  bus.plug(bridge(HOST_BRIDGE));
  bus.plug(bridge(ISA_BRIDGE));
  const config = new PciConfigPorts(bus);
  ports.attach(Port.address, 1, config, 'wide');
  ports.attach(Port.data, 4, config.data);
  ports.decodeOther = (port, size) => bus.decode('io', port, size);
  return bus;
}

/**
 * Gives every card its addresses and its interrupt line, and enables it. Ports go up from 0xc000. Memory lies below the
 * I/O APIC, with the prefetchable ranges lowest, and the largest range of each kind comes first.
 */
export function assignPciResources(bus: PciBus): void {
  const bars = [...bus.slots.values()]
    .flatMap((pci) => (pci.description.bars ?? []).flatMap((bar, index) => (bar ? [{ ...bar, pci, index }] : [])))
    .sort((a, b) => b.bytes - a.bytes);
  const place = (group: typeof bars, address: number): void => {
    for (const { pci, index, bytes } of group) {
      pci.store(Config.bars + 4 * index, 4, address);
      address += bytes;
    }
  };
  const ports = bars.filter(({ space }) => space === 'io');
  place(ports, FIRST_PORT);
  let end = IO_APIC_ADDRESS;
  for (const prefetches of [false, true]) {
    const group = bars.filter(
      ({ space, isPrefetchable = false }) => space === 'memory' && isPrefetchable === prefetches,
    );
    if (group.length === 0) continue;
    end -= group.reduce((sum, { bytes }) => sum + bytes, 0);
    end -= end % group[0].bytes;
    place(group, end);
  }
  for (const [slot, pci] of bus.slots) {
    if (pci.description.hasInterrupt) pci.store(Config.interruptLine, 1, bus.irqOf(slot));
    pci.store(Config.command, 2, Command.io | Command.memory | Command.systemError);
  }
}
