// The BIOS's services run on the host. Each vector leads to a stub in the ROM, which writes to a port and then returns.
import { hex } from '../../../text.js';
import { type Device, statelessDevice } from '../../devices/device.js';
import type { Drive } from '../../devices/drive.js';
import type { SystemControl } from '../../devices/keyboard-controller.js';
import type { Vga } from '../../devices/vga/vga.js';
import type { EventQueue, Halt } from '../../events.js';
import { BiosCall, BiosData, type BiosMemory, type Service } from './call.js';
import { serveDisk } from './disk.js';
import { NOT_SUPPORTED, serveSystem } from './system.js';
import { serveVbe } from './vbe.js';
import { serveVideo } from './video.js';

export const BIOS_PORT = 0xe6;
const Vector = { video: 0x10, equipment: 0x11, memorySize: 0x12, disk: 0x13, system: 0x15, last: 0x1a };
const Stubs = { segment: 0xf000, offset: 0xe000, bytes: 4 };
const Opcode = { outAl: 0xe6, iret: 0xcf };
const VBE = 0x4f;
const VBE_FAILED = 0x014f;

export interface BiosHost extends BiosMemory, SystemControl {
  readonly ramBytes: number;
  readonly vga: Vga;
  readonly events: Pick<EventQueue<never>, 'noticeOnce'>;
  halt(halt: Halt): void;
}

const hasStub = (vector: number): boolean =>
  Number.isInteger(vector) && vector >= Vector.video && vector <= Vector.last;

/**
 * Returns the far address of a vector's stub, or 0. The interrupt table in RAM stays empty, because the 2009 kernel
 * follows stray frame pointers through low memory, so its runs would depend on the table.
 */
export const biosHandlerOf = (vector: number): number =>
  hasStub(vector) ? Stubs.segment * 2 ** 16 + Stubs.offset + vector * Stubs.bytes : 0;

/** Writes the stubs into the ROM. */
export function installBios(ram: Uint8Array): void {
  for (let vector = Vector.video; vector <= Vector.last; vector++)
    ram.set([Opcode.outAl, BIOS_PORT, Opcode.iret], 16 * Stubs.segment + Stubs.offset + vector * Stubs.bytes);
}

/** Makes the port that the stubs write to. It ignores any other code. `drives` are the hard disks, in order. */
export function biosPort(host: BiosHost, drives: readonly Drive[]): Device {
  const call = new BiosCall(host);
  const services: Record<number, Service | undefined> = {
    [Vector.video]: () => (call.get('ah') === VBE ? serveVbe(call, host.vga) : serveVideo(call, host.vga)),
    [Vector.equipment]: () => call.set({ ax: call.load(BiosData.equipment, 2) }),
    [Vector.memorySize]: () => call.set({ ax: call.load(BiosData.baseKib, 2) }),
    [Vector.disk]: () => serveDisk(call, drives),
    [Vector.system]: () => serveSystem(call, host),
  };

  function serve(): void {
    const vector = (host.jit.pc - 16 * Stubs.segment - Stubs.offset) / Stubs.bytes;
    if (!hasStub(vector)) return;
    const [service, ax] = [services[vector], call.get('ax')];
    if (service?.(call)) return;
    const what = `int ${hex(vector)} with ax ${hex(ax, 4)}, before pc ${hex(call.returnAddress)}`;
    const text = `the guest called the BIOS's ${what}, which the built-in machine does not serve.`;
    // A caller of these services can learn that a function is missing, and may well do without it.
    if (!service) return host.halt({ outcome: 'panic', reason: `${text} Try --engine qemu.` });
    if (vector !== Vector.video) call.fail(vector === Vector.system ? NOT_SUPPORTED : 1);
    else if (ax >> 8 === VBE) call.set({ ax: VBE_FAILED });
    host.events.noticeOnce(text);
  }
  return statelessDevice({ load: () => -1, store: serve });
}
