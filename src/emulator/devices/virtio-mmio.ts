// A virtio slot, in both versions of its registers, with a disk in it or nothing.
import { roundUp } from '../../bytes.js';
import { type Device, halfOf, type IrqLine } from './device.js';
import type { Dma } from './dma.js';
import { type Drive, SECTOR_BYTES } from './drive.js';
import { serveBlockRequest } from './virtio-block.js';
import { DESCRIPTOR_BYTES, QueueError, Virtqueue } from './virtqueue.js';

export const VIRTIO_BYTES = 0x200;
export const Register = {
  magic: 0x00,
  version: 0x04,
  deviceId: 0x08,
  vendorId: 0x0c,
  deviceFeatures: 0x10,
  deviceFeaturesSel: 0x14,
  guestPageSize: 0x28,
  queueSel: 0x30,
  queueNumMax: 0x34,
  queueNum: 0x38,
  queueAlign: 0x3c,
  queuePfn: 0x40,
  queueReady: 0x44,
  queueNotify: 0x50,
  interruptStatus: 0x60,
  interruptAck: 0x64,
  status: 0x70,
  queueDesc: 0x80,
  queueDriver: 0x90,
  queueDevice: 0xa0,
  capacity: 0x100,
} as const;

const MAGIC = 0x74726976;
/** QEMU's vendor id, which xv6 kernels insist on. */
const VENDOR = 0x554d4551;
const BLOCK_DEVICE = 2;
const MAX_QUEUE = 1024;
const DEFAULT_ALIGNMENT = 4096;
/** `flush` is a bit of the first word of features, and `version1` is a bit of the second. */
const Feature = { flush: 1 << 9, version1: 1 };
const USED_BUFFER = 1;
const NEEDS_RESET = 0x40;

export interface VirtioWiring {
  readonly dma: Dma;
  readonly interrupt: IrqLine;
  noticeOnce(text: string): void;
}

export class VirtioSlot implements Device {
  readonly savedFields = ['version', 'written', 'queue', 'interruptStatus'];
  /** What the version register reads. The registers of both versions work in either case. */
  version: 1 | 2 = 2;
  /** What the driver last wrote, by offset. */
  private readonly written = new Map<number, number>();
  private queue: Virtqueue;
  private interruptStatus = 0;

  constructor(
    private readonly wiring: VirtioWiring,
    private readonly drive?: Drive,
  ) {
    this.queue = new Virtqueue(wiring.dma);
  }

  load(offset: number): number {
    if (offset <= Register.vendorId) return [MAGIC, this.version, this.drive ? BLOCK_DEVICE : 0, VENDOR][offset >> 2];
    if (!this.drive) return 0;
    switch (offset) {
      case Register.deviceFeatures:
        return [Feature.flush, this.version === 2 ? Feature.version1 : 0].at(this.get(Register.deviceFeaturesSel)) ?? 0;
      case Register.queueNumMax:
        return this.get(Register.queueSel) === 0 ? MAX_QUEUE : 0;
      case Register.queuePfn:
      case Register.queueReady:
        return this.get(Register.queueSel) === 0 ? this.get(offset) : 0;
      case Register.interruptStatus:
        return this.interruptStatus;
      case Register.status:
        return this.get(offset);
      default: {
        const sectors = BigInt(Math.floor(this.drive.byteLength / SECTOR_BYTES));
        return offset >> 3 === Register.capacity >> 3 ? halfOf(sectors, offset) >>> (8 * (offset & 3)) : 0;
      }
    }
  }

  store(offset: number, _: number, value: number): void {
    const isOfQueue = (offset >= Register.queueNum && offset <= Register.queueReady) || offset >= Register.queueDesc;
    if (!this.drive || (isOfQueue && this.get(Register.queueSel) !== 0)) return;
    this.written.set(offset, value);
    switch (offset) {
      case Register.queuePfn: {
        const descriptors = value * this.get(Register.guestPageSize);
        const size = this.get(Register.queueNum);
        const available = descriptors + DESCRIPTOR_BYTES * size;
        const used = roundUp(available + 4 + 2 * size, this.get(Register.queueAlign) || DEFAULT_ALIGNMENT);
        return this.setUpQueue(value !== 0, descriptors, available, used);
      }
      case Register.queueReady: {
        const address = (low: number): number => this.get(low + 4) * 2 ** 32 + this.get(low);
        return this.setUpQueue(
          value !== 0,
          address(Register.queueDesc),
          address(Register.queueDriver),
          address(Register.queueDevice),
        );
      }
      case Register.queueNotify:
        return value === 0 ? this.serve(this.drive) : undefined;
      case Register.interruptAck:
        return this.setInterrupts(this.interruptStatus & ~value);
      case Register.status:
        if (value === 0) this.reset();
    }
  }

  private get(register: number): number {
    return this.written.get(register) ?? 0;
  }

  private reset(): void {
    for (const register of this.written.keys()) if (register !== Register.guestPageSize) this.written.delete(register);
    this.queue = new Virtqueue(this.wiring.dma);
    this.setInterrupts(0);
  }

  private setUpQueue(isReady: boolean, descriptors: number, available: number, used: number): void {
    const size = isReady ? Math.min(this.get(Register.queueNum), MAX_QUEUE) : 0;
    Object.assign(this.queue, { size, descriptors, available, used });
  }

  private serve(drive: Drive): void {
    if (this.queue.size === 0 || this.get(Register.status) & NEEDS_RESET) return;
    try {
      if (this.queue.processRequests((chain) => serveBlockRequest(drive, chain)))
        this.setInterrupts(this.interruptStatus | USED_BUFFER);
    } catch (error) {
      if (!(error instanceof QueueError)) throw error;
      this.written.set(Register.status, this.get(Register.status) | NEEDS_RESET);
      this.wiring.noticeOnce(`the disk has stopped, since it cannot follow the driver: ${error.message}.`);
    }
  }

  private setInterrupts(status: number): void {
    this.interruptStatus = status;
    this.wiring.interrupt(status !== 0);
  }
}
