import { DamagedImageError, type Disk } from './disk.js';
import { DIRECT_BLOCKS, INODE, InodeType, maxFileBytes } from './format.js';

/** A view of one inode on the disk. It holds no state, so any two views of an inode agree. */
export class Inode {
  private readonly at: number;

  constructor(
    readonly disk: Disk,
    readonly number: number,
  ) {
    if (number >= disk.layout.inodes) {
      throw new DamagedImageError(`a directory names inode ${number}, and the last is ${disk.layout.inodes - 1}`);
    }
    this.at = disk.layout.inodeStart * disk.blockBytes + number * INODE.bytes;
  }

  get type(): number {
    return this.disk.view.getInt16(this.at + INODE.type, true);
  }

  get isDirectory(): boolean {
    return this.type === InodeType.directory;
  }

  get major(): number {
    return this.disk.view.getInt16(this.at + INODE.major, true);
  }

  get links(): number {
    return this.disk.view.getInt16(this.at + INODE.links, true);
  }

  set links(count: number) {
    this.disk.view.setInt16(this.at + INODE.links, count, true);
  }

  get size(): number {
    const size = this.disk.view.getUint32(this.at + INODE.size, true);
    if (size > maxFileBytes(this.disk.layout.format)) {
      throw new DamagedImageError(`inode ${this.number} claims ${size} bytes, more than a file can have`);
    }
    return size;
  }

  set size(bytes: number) {
    this.disk.view.setUint32(this.at + INODE.size, bytes, true);
  }

  /** Whether it is larger than its direct blocks, and has the last of them but no indirect one. xv6 leaves no such hole. */
  get lacksIndirectBlock(): boolean {
    const { view, blockBytes } = this.disk;
    const size = view.getUint32(this.at + INODE.size, true);
    const [lastDirect, indirect] = [DIRECT_BLOCKS - 1, DIRECT_BLOCKS].map((i) => view.getUint32(this.slot(i), true));
    return size > DIRECT_BLOCKS * blockBytes && lastDirect !== 0 && indirect === 0;
  }

  /** Makes it an empty inode with no links. */
  reset(type: number, major = 0, minor = 0): void {
    const { bytes, view } = this.disk;
    bytes.fill(0, this.at, this.at + INODE.bytes);
    view.setInt16(this.at + INODE.type, type, true);
    view.setInt16(this.at + INODE.major, major, true);
    view.setInt16(this.at + INODE.minor, minor, true);
  }

  /** A copy of the bytes, fewer at the end of the file. A block that was never allocated reads as zeros. */
  read(offset = 0, length = Infinity): Uint8Array {
    const bytes = new Uint8Array(Math.max(0, Math.min(length, this.size - offset)));
    this.eachPiece(offset, bytes.length, false, (piece, done) => bytes.set(piece, done));
    return bytes;
  }

  /** Returns how many bytes were written: fewer than asked if the file or the disk is full. */
  write(offset: number, bytes: Uint8Array): number {
    const length = Math.min(bytes.length, maxFileBytes(this.disk.layout.format) - offset);
    const written = this.eachPiece(offset, length, true, (piece, done) =>
      piece.set(bytes.subarray(done, done + piece.length)),
    );
    if (written > 0) this.size = Math.max(this.size, offset + written);
    return written;
  }

  /** Frees its blocks, and the inode itself. */
  destroy(): void {
    this.truncate();
    this.reset(InodeType.free);
  }

  /** Frees its blocks. */
  truncate(): void {
    const { disk } = this;
    const freeAll = (firstSlot: number, count: number): void => {
      for (let i = 0; i < count; i++) {
        const block = this.blockIn(firstSlot + 4 * i, false);
        if (block) disk.free(block);
      }
    };
    const indirect = this.blockIn(this.slot(DIRECT_BLOCKS), false);
    if (indirect) freeAll(indirect * disk.blockBytes, disk.blockBytes / 4);
    freeAll(this.slot(0), DIRECT_BLOCKS + 1);
    disk.bytes.fill(0, this.at + INODE.size, this.at + INODE.bytes);
  }

  private eachPiece(
    offset: number,
    length: number,
    allocate: boolean,
    visit: (piece: Uint8Array, done: number) => void,
  ): number {
    const { blockBytes, bytes } = this.disk;
    let done = 0;
    while (done < length) {
      const within = (offset + done) % blockBytes;
      const count = Math.min(length - done, blockBytes - within);
      const block = this.blockAt(Math.floor((offset + done) / blockBytes), allocate);
      const start = block * blockBytes + within;
      if (block) visit(bytes.subarray(start, start + count), done);
      else if (allocate) break;
      done += count;
    }
    return done;
  }

  /** The disk block that holds the file's block `index`, or 0. */
  private blockAt(index: number, allocate: boolean): number {
    if (index < DIRECT_BLOCKS) return this.blockIn(this.slot(index), allocate);
    const indirect = this.blockIn(this.slot(DIRECT_BLOCKS), allocate);
    return indirect && this.blockIn(indirect * this.disk.blockBytes + 4 * (index - DIRECT_BLOCKS), allocate);
  }

  private slot(index: number): number {
    return this.at + INODE.blocks + 4 * index;
  }

  /** The block number stored at a byte offset of the disk. */
  private blockIn(slot: number, allocate: boolean): number {
    const { view, layout } = this.disk;
    let block = view.getUint32(slot, true);
    if (block === 0 && allocate) view.setUint32(slot, (block = this.disk.allocate()), true);
    if (block !== 0 && (block < layout.dataStart || block >= layout.blocks)) {
      throw new DamagedImageError(`inode ${this.number} uses block ${block}, which is not a data block`);
    }
    return block;
  }
}
