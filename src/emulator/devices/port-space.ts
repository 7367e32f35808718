import type { Device } from './device.js';

interface Attached {
  readonly start: number;
  readonly device: Device;
  readonly isWide: boolean;
}

/** The I/O ports of a PC, as one device. A port with no device reads as all ones. */
export class PortSpace implements Device {
  readonly savedFields = ['devices'];
  /**
   * Finds the device at a port that is not attached here, such as one behind a PCI card's BAR.
   * @unsaved The board sets it once.
   */
  decodeOther?: (port: number, size: number) => { device: Device; offset: number } | undefined;
  private readonly devices: Device[] = [];
  private readonly byPort = new Map<number, Attached>();

  /** A wide access reaches a device as bytes at successive ports, unless its first port is `wide`. */
  attach(start: number, bytes: number, device: Device, first: 'wide' | 'narrow' = 'narrow'): void {
    this.devices.push(device);
    for (let i = 0; i < bytes; i++) this.byPort.set(start + i, { start, device, isWide: i === 0 && first === 'wide' });
  }

  /** Resolves a port once, for a string instruction that accesses it many times. */
  at(port: number): { device: Device; offset: number } {
    const found = this.byPort.get(port);
    return found?.isWide ? { device: found.device, offset: 0 } : { device: this, offset: port };
  }

  load(port: number, size: number): number {
    const found = this.byPort.get(port);
    if (found?.isWide) return found.device.load(0, size);
    const other = found ? undefined : this.decodeOther?.(port, size);
    if (other) return other.device.load(other.offset, size);
    const byte = (found ? found.device.load(port - found.start, 1) : -1) & 0xff;
    return size === 1 ? byte : byte | (this.load(port + 1, size - 1) << 8);
  }

  store(port: number, size: number, value: number): void {
    const found = this.byPort.get(port);
    if (found?.isWide) return found.device.store(0, size, value);
    const other = found ? undefined : this.decodeOther?.(port, size);
    if (other) return other.device.store(other.offset, size, value);
    found?.device.store(port - found.start, 1, value & 0xff);
    if (size > 1) this.store(port + 1, size - 1, value >>> 8);
  }
}
