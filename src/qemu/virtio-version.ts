import { MILLISECOND } from '../emulator/devices/clock.js';
import { memoryDrive, SECTOR_BYTES } from '../emulator/devices/drive.js';
import type { MachineOptions } from '../emulator/machine/machine.js';
import { VirtMachine } from '../emulator/machine/virt.js';

/** xv6 asks for the version once it has filled its free memory, which takes under 2 s of guest time without -O. */
const GUEST_TIME = { step: MILLISECOND, limit: 10_000 * MILLISECOND };
const HOST_MILLISECONDS = 20_000;

/**
 * Runs a kernel on the built-in machine, with a blank disk, until it reads the disk's version of virtio-mmio. Returns
 * the version that the kernel accepts, or undefined if it never asks.
 */
export function acceptedVirtioVersion(options: Omit<MachineOptions, 'drive'>): 1 | 2 | undefined {
  const machine = new VirtMachine({ ...options, drive: memoryDrive(new Uint8Array(SECTOR_BYTES)) });
  const deadline = performance.now() + HOST_MILLISECONDS;
  while (!machine.virtioVersion && machine.now < GUEST_TIME.limit && performance.now() < deadline) {
    const event = machine.run(machine.now + GUEST_TIME.step);
    machine.serial.takeOutput();
    if (event.kind === 'halt' || (event.kind === 'idle' && event.until > GUEST_TIME.limit)) break;
    if (event.kind === 'idle') machine.skipTo(event.until);
  }
  return machine.virtioVersion;
}
