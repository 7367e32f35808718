// An ATA channel with up to two disks, which transfers data by programmed I/O.
//
// The drive is busy for `LATENCY` with each block that it reads or writes, with one exception. A driver that has
// masked interrupts cannot be overtaken by its own handler, so its writes, and the first block of its reads, take no
// time. A correct driver cannot tell, and a kernel then spends no time waiting for its disk.
import { utf8, viewOf } from '../../bytes.js';
import type { Alarm, Clock } from './clock.js';
import { type Device, type IrqLine, statelessDevice } from './device.js';
import { type Drive, SECTOR_BYTES } from './drive.js';

export const IDE_BYTES = 8;
const Register = { data: 0, error: 1, count: 2, low: 3, middle: 4, high: 5, device: 6, status: 7 };
const Select = { second: 0x10, lba: 0x40, obsolete: 0xa0 };
const Status = { dataRequest: 8, ready: 0x50, failed: 0x41, busy: 0x80 };
const ABORTED = 4;
const Control = { noInterrupt: 2, reset: 4 };
// prettier-ignore
const Command = {
  recalibrate: 0x10, read: 0x20, readOnce: 0x21, write: 0x30, writeOnce: 0x31, setGeometry: 0x91,
  readMultiple: 0xc4, writeMultiple: 0xc5, setMultiple: 0xc6, flush: 0xe7, identify: 0xec, setFeatures: 0xef,
};
const Geometry = { heads: 16, sectors: 63, maxCylinders: 16383 };
const MAX_MULTIPLE = 16;
/** How long a block takes, in nanoseconds. QEMU takes about as long. */
const LATENCY = 100_000;

/** A read or a write that is under way. It moves `blockSectors` between two interrupts. */
interface Transfer {
  readonly unit: number;
  readonly isWrite: boolean;
  readonly blockSectors: number;
  sector: number;
  sectorsLeft: number;
}

const blockBytes = ({ blockSectors, sectorsLeft }: Transfer): number =>
  Math.min(blockSectors, sectorsLeft) * SECTOR_BYTES;

export class Ide implements Device {
  readonly savedFields = ['registers', 'multiple', 'control', 'transfer', 'buffer', 'position', 'end'];
  private readonly registers = Uint8Array.of(0, 1, 1, 1, 0, 0, Select.obsolete, Status.ready);
  private readonly multiple = [MAX_MULTIPLE, MAX_MULTIPLE];
  private control = 0;
  private transfer?: Transfer;
  private readonly buffer = new Uint8Array(MAX_MULTIPLE * SECTOR_BYTES);
  /** @unsaved It is a view of `buffer`. */
  private readonly view = viewOf(this.buffer);
  /** The guest has yet to transfer the bytes of the buffer from `position` to `end`. */
  private position = 0;
  private end = 0;
  private readonly blockDone: Alarm;

  constructor(
    private readonly drives: readonly (Drive | undefined)[],
    private readonly interrupt: IrqLine,
    private readonly clock: Clock,
    /** Says whether the CPU that is using the ports has interrupts on. */
    private readonly isDriverInterruptible: () => boolean,
  ) {
    this.blockDone = clock.alarm(() => this.transfer && this.moveBlock(this.transfer));
  }

  /**
   * The device control and alternate status register at 0x3f6. Reading the status here does not clear the interrupt.
   */
  readonly controlBlock: Device = statelessDevice({
    load: () => this.readRegister(Register.status),
    store: (_offset, _size, value) => {
      if (value & Control.reset) {
        this.finish(Status.ready);
        this.blockDone.set(Infinity);
        this.registers.set([1, 1, 1, 0, 0, Select.obsolete], Register.error);
      }
      this.control = value;
    },
  });

  load(offset: number, size: number): number {
    if (offset === Register.data) return this.readData(size);
    if (offset === Register.status) this.interrupt(false);
    return this.readRegister(offset);
  }

  store(offset: number, size: number, value: number): void {
    if (this.isBusy) return;
    if (offset === Register.data) this.writeData(size, value);
    else if (offset === Register.status) this.execute(value & 0xff);
    else if (offset !== Register.error)
      this.registers[offset] = offset === Register.device ? value | Select.obsolete : value;
  }

  private get unit(): number {
    return this.registers[Register.device] & Select.second ? 1 : 0;
  }

  private get isBusy(): boolean {
    return (this.registers[Register.status] & Status.busy) !== 0;
  }

  /** As on QEMU, a missing first disk seems ready if there is a second. xv6 waits for that. */
  private get isAnswering(): boolean {
    return (this.drives[this.unit] ?? this.drives[1]) !== undefined;
  }

  private readRegister(register: number): number {
    return this.isAnswering ? this.registers[register] : 0;
  }

  private execute(command: number): void {
    const { registers, unit } = this;
    const drive = this.drives[unit];
    if (!this.isAnswering) return;
    this.interrupt(false);
    this.finish(Status.ready);
    registers[Register.error] = 0;
    if (!drive) return this.abort();
    switch (command) {
      case Command.read:
      case Command.readOnce:
      case Command.write:
      case Command.writeOnce:
        return this.begin(command >= Command.write, 1);
      case Command.readMultiple:
      case Command.writeMultiple:
        return this.begin(command === Command.writeMultiple, this.multiple[unit]);
      case Command.setMultiple: {
        const count = registers[Register.count];
        if (count > MAX_MULTIPLE || count & (count - 1)) return this.abort();
        this.multiple[unit] = count;
        return this.raiseInterrupt();
      }
      case Command.identify:
        this.describe(drive);
        this.startDataPhase(SECTOR_BYTES);
        return this.raiseInterrupt();
      case Command.recalibrate:
      case Command.setGeometry:
      case Command.flush:
      case Command.setFeatures:
        return this.raiseInterrupt();
      default:
        return this.abort();
    }
  }

  private begin(isWrite: boolean, blockSectors: number): void {
    const { registers, unit } = this;
    const [low, top] = [registers[Register.low], registers[Register.device] & 0xf];
    const cylinder = (registers[Register.high] << 8) | registers[Register.middle];
    const sector =
      registers[Register.device] & Select.lba
        ? (top << 24) | (cylinder << 8) | low
        : (cylinder * Geometry.heads + top) * Geometry.sectors + low - 1;
    if (blockSectors === 0) return this.abort();
    this.transfer = { unit, isWrite, blockSectors, sector, sectorsLeft: registers[Register.count] || 256 };
    if (isWrite) this.startDataPhase(blockBytes(this.transfer));
    else this.startBlock(this.transfer, this.isDriverInterruptible());
  }

  /** Has the drive move the next block, now or after its latency. The data register is closed meanwhile. */
  private startBlock(transfer: Transfer, takesTime: boolean): void {
    if (!takesTime) return this.moveBlock(transfer);
    this.position = this.end = 0;
    this.registers[Register.status] = Status.ready | Status.busy;
    this.blockDone.set(this.clock.now + LATENCY);
  }

  /** Copies a block between the buffer and the disk, and interrupts. */
  private moveBlock(transfer: Transfer): void {
    const { unit, sector, isWrite } = transfer;
    const drive = this.drives[unit];
    const block = this.buffer.subarray(0, blockBytes(transfer));
    if (!drive || sector < 0 || sector * SECTOR_BYTES + block.length > drive.byteLength) return this.abort();
    if (isWrite) drive.write(sector * SECTOR_BYTES, block);
    else drive.read(sector * SECTOR_BYTES, block);
    transfer.sector += block.length / SECTOR_BYTES;
    transfer.sectorsLeft -= block.length / SECTOR_BYTES;
    this.showProgress(transfer);
    if (!isWrite) this.startDataPhase(block.length);
    else if (transfer.sectorsLeft > 0) this.startDataPhase(blockBytes(transfer));
    else this.finish(Status.ready);
    this.raiseInterrupt();
  }

  /** As on QEMU, the registers count the sectors that are left, and name the next one. */
  private showProgress({ sector, sectorsLeft }: Transfer): void {
    const { registers } = this;
    const track = Math.floor(sector / Geometry.sectors);
    const [low, cylinder, top] =
      registers[Register.device] & Select.lba
        ? [sector, sector >> 8, sector >> 24]
        : [(sector % Geometry.sectors) + 1, Math.floor(track / Geometry.heads), track % Geometry.heads];
    const device = (registers[Register.device] & ~0xf) | (top & 0xf);
    registers.set([sectorsLeft, low, cylinder, cylinder >> 8, device], Register.count);
  }

  private readData(size: number): number {
    const { view, position } = this;
    if (position + size > this.end || this.transfer?.isWrite) return 0;
    const value = size === 4 ? view.getInt32(position, true) : view.getUint16(position, true);
    this.advance(size);
    return value;
  }

  private writeData(size: number, value: number): void {
    if (this.position + size > this.end || !this.transfer?.isWrite) return;
    if (size === 4) this.view.setInt32(this.position, value, true);
    else this.view.setUint16(this.position, value, true);
    this.advance(size);
  }

  /** The data register has 16 bits, so a byte moves a whole word. */
  private advance(size: number): void {
    const { transfer } = this;
    this.position += Math.max(2, size);
    if (this.position < this.end) return;
    if (transfer?.sectorsLeft) this.startBlock(transfer, !transfer.isWrite || this.isDriverInterruptible());
    else this.finish(Status.ready);
  }

  private describe({ byteLength }: Drive): void {
    const { buffer, view } = this;
    const sectors = Math.floor(byteLength / SECTOR_BYTES);
    const cylinders = Math.min(Geometry.maxCylinders, Math.floor(sectors / Geometry.heads / Geometry.sectors));
    // These words of IDENTIFY DEVICE describe a fixed disk, its geometry, the largest block, LBA support, and the
    // current block size.
    const words = {
      0: 0x40,
      1: cylinders,
      3: Geometry.heads,
      6: Geometry.sectors,
      47: 0x8000 | MAX_MULTIPLE,
      49: 0x200,
      59: 0x100 | this.multiple[this.unit],
    };
    buffer.fill(0);
    for (const [word, value] of Object.entries(words)) view.setUint16(2 * Number(word), value, true);
    utf8('xv6 built-in disk'.padEnd(40)).forEach((byte, i) => (buffer[2 * 27 + (i ^ 1)] = byte));
    view.setUint32(2 * 60, sectors, true);
  }

  private startDataPhase(bytes: number): void {
    [this.position, this.end] = [0, bytes];
    this.registers[Register.status] = Status.ready | Status.dataRequest;
  }

  private finish(status: number): void {
    this.transfer = undefined;
    this.position = this.end = 0;
    this.registers[Register.status] = status;
  }

  private abort(): void {
    this.finish(Status.failed);
    this.registers[Register.error] = ABORTED;
    this.raiseInterrupt();
  }

  private raiseInterrupt(): void {
    if (!(this.control & Control.noInterrupt)) this.interrupt(true);
  }
}
