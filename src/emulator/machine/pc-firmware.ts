// This file leaves in memory what a BIOS would, and starts the kernel as one would. bios/ has the services.
import { concat, utf8, viewOf, words } from '../../bytes.js';
import { EAX, EBX, EDX, ESP } from '../cpu/x86/state.js';
import { CPU_FEATURES, CPU_SIGNATURE } from '../cpu/x86/system/identity.js';
import type { StartState } from '../cpu/x86/system/start.js';
import { IO_APIC_ADDRESS, IO_APIC_VERSION } from '../devices/io-apic.js';
import { APIC_ADDRESS, APIC_VERSION } from '../devices/local-apic.js';
import { CASCADE } from '../devices/pic.js';
import type { Vga } from '../devices/vga/vga.js';
import { TEXT_BUFFER } from '../devices/vga/video-memory.js';
import { installBios } from './bios/bios.js';
import { BiosData } from './bios/call.js';
import { FIRST_HARD_DISK } from './bios/disk.js';
import { EXTENDED_DATA } from './bios/system.js';
import { BLANK_CELL } from './bios/video.js';
import { enterMode, TEXT_MODE } from './bios/video-modes.js';
import type { MachineOptions } from './machine.js';

export const SERIAL_PORT = 0x3f8;
const KIB = 1024;
const Address = {
  stack: 0x7000,
  multibootInfo: 0x9500,
  mpPointer: 0xf_0000,
  mpTable: 0xf_0010,
};
/** The equipment word lists an x87, a PS/2 mouse, a colour screen of 80 columns and one serial port. */
const EQUIPMENT = 0x0226;
const Multiboot = { magic: 0x2bad_b002, hasMemory: 1 };

const MP_REVISION = 4;
const MP_HEADER_BYTES = 44;
const MpEntry = { cpu: 0, bus: 1, ioApic: 2, interrupt: 3 };
const MpFlag = { enabled: 1, isBootCpu: 2 };
const ISA_INTERRUPTS = 16;

/** The timer is the one ISA interrupt whose pin on the I/O APIC is not its number. */
export const pinOf = (irq: number): number => (irq === 0 ? CASCADE : irq);

function withChecksum(bytes: Uint8Array, at: number): Uint8Array {
  bytes[at] = -bytes.reduce((sum, byte) => sum + byte);
  return bytes;
}

/** Returns the configuration table of Intel's MultiProcessor Specification. */
function mpTable(cpus: number): Uint8Array {
  const irqs = Array.from({ length: ISA_INTERRUPTS }, (_, irq) => irq).filter((irq) => irq !== CASCADE);
  const entries = [
    ...Array.from({ length: cpus }, (_, id) => {
      const flags = MpFlag.enabled | (id === 0 ? MpFlag.isBootCpu : 0);
      return concat([Uint8Array.of(MpEntry.cpu, id, APIC_VERSION, flags), words(CPU_SIGNATURE, CPU_FEATURES, 0, 0)]);
    }),
    Uint8Array.of(MpEntry.bus, 0, ...utf8('ISA   ')),
    Uint8Array.of(MpEntry.ioApic, 0, IO_APIC_VERSION, MpFlag.enabled, ...words(IO_APIC_ADDRESS)),
    ...irqs.map((irq) => Uint8Array.of(MpEntry.interrupt, 0, 0, 0, 0, irq, 0, pinOf(irq))),
  ];
  const body = concat(entries);
  const lengthAndRevision = words((MP_HEADER_BYTES + body.length) | (MP_REVISION << 16));
  const names = utf8('xv6     built-in PC ');
  return withChecksum(
    concat([utf8('PCMP'), lengthAndRevision, names, words(0, entries.length << 16, APIC_ADDRESS, 0), body]),
    7,
  );
}

/**
 * Writes the BIOS's tables to `ram`, which must hold at least the first MiB, and puts the screen in text mode. Returns
 * the first CPU's starting state.
 */
export function runFirmware(
  ram: Uint8Array,
  vga: Vga,
  disks: number,
  { memoryBytes, cpus, kernel: { entry, bootDisk } }: MachineOptions,
): StartState {
  const view = viewOf(ram);
  const setWord = (address: number, value: number): void => view.setUint16(address, value, true);
  setWord(BiosData.serialPort, SERIAL_PORT);
  setWord(BiosData.extendedSegment, EXTENDED_DATA >> 4);
  setWord(BiosData.baseKib, EXTENDED_DATA / KIB);
  setWord(BiosData.equipment, EQUIPMENT);
  ram[BiosData.disks] = disks;
  installBios(ram);
  enterMode(vga, TEXT_MODE, (address, size, value) => (size === 1 ? (ram[address] = value) : setWord(address, value)));
  new Uint16Array(ram.buffer, ram.byteOffset + TEXT_BUFFER.start, TEXT_BUFFER.bytes / 2).fill(BLANK_CELL);
  ram.set(
    withChecksum(concat([utf8('_MP_'), words(Address.mpTable, 1 | (MP_REVISION << 8), 0)]), 10),
    Address.mpPointer,
  );
  ram.set(mpTable(cpus), Address.mpTable);

  if (bootDisk) return { codeSegment: 0, eip: entry, registers: { [EDX]: FIRST_HARD_DISK, [ESP]: Address.stack } };
  ram.set(words(Multiboot.hasMemory, EXTENDED_DATA / KIB, memoryBytes / KIB - KIB), Address.multibootInfo);
  return { eip: entry, registers: { [EAX]: Multiboot.magic, [EBX]: Address.multibootInfo, [ESP]: Address.stack } };
}
