// The host's side of the I/O instructions: in, out, ins and outs.
import type { PortSpace } from '../../../devices/port-space.js';
import type { Jit } from '../../../jit/jit.js';
import { OFFSET_MASK, PAGE_BYTES } from '../../../memory/layout.js';
import { Exception, protectionFault, Vector } from '../exceptions.js';
import { USER_RING } from '../mode.js';
import {
  ARGUMENTS,
  DIRECTION,
  EAX,
  ECX,
  EDI,
  EDX,
  ESI,
  Flag,
  GENERAL,
  IOPL_SHIFT,
  SS,
  SYSTEM_FLAGS,
  TR,
  TrapCause,
} from '../state.js';
import type { LinearMemory } from './paging.js';
import type { Segments } from './segments.js';

/** The offset in a TSS of the field that locates the I/O permission bitmap. */
const IO_MAP_BASE_FIELD = 102;

const maskOf = (size: number): number => -1 >>> (32 - 8 * size);

export class Ports {
  constructor(
    private readonly jit: Jit,
    private readonly memory: LinearMemory,
    private readonly segments: Segments,
    private readonly space: PortSpace,
  ) {}

  /** Emulates the instruction that has trapped. Returns whether it is complete. */
  execute(cause: number): boolean {
    const argument = (index: number): number => this.jit.get(ARGUMENTS[index]);
    if (cause === TrapCause.inputString || cause === TrapCause.outputString)
      return this.moveString(cause === TrapCause.inputString, argument(0), argument(1), argument(2), argument(3) !== 0);
    const [port, size] = [argument(0), argument(1)];
    this.checkPermission(port, size);
    if (cause === TrapCause.input) this.setRegister(EAX, size, this.space.load(port, size));
    else this.space.store(port, size, this.register(EAX, size));
    return true;
  }

  /** Moves the elements that lie in one page. Returns whether the instruction is complete. */
  private moveString(
    isInput: boolean,
    size: number,
    segmentIndex: number,
    addressSize: number,
    repeats: boolean,
  ): boolean {
    const { jit, memory, segments, space } = this;
    const port = this.register(EDX, 2);
    const wanted = repeats ? this.register(ECX, addressSize) : 1;
    this.checkPermission(port, size);
    if (wanted === 0) return true;

    const pointer = isInput ? EDI : ESI;
    const offset = this.register(pointer, addressSize);
    const segment = segments.loaded[segmentIndex];
    const room = (isInput ? segment.isWritable : segment.isReadable) ? segment.roomAt(offset) : 0;
    if (room < size) throw new Exception(segmentIndex === SS ? Vector.stackFault : Vector.generalProtection, 0);
    const linear = segment.base + offset;
    const isUser = segments.ring === USER_RING;
    const step = jit.get(DIRECTION) ? -size : size;
    const bytes = Math.min(room, PAGE_BYTES - (linear & OFFSET_MASK), maskOf(addressSize) + 1 - offset);
    const count = Math.max(1, Math.min(wanted, Math.floor(bytes / step)));

    const physical = memory.locate(linear, isInput, isUser);
    const { device, offset: register } = space.at(port);
    if (count === 1) {
      // The element may cross into the next page, and must fault there before the device sees it.
      memory.locate(linear + size - 1, isInput, isUser);
      if (isInput) memory.write(linear, size, space.load(port, size), isUser);
      else space.store(port, size, memory.read(linear, size, isUser));
    } else if (isInput) {
      memory.willStore(physical, count * size);
      for (let i = 0; i < count; i++) memory.store(physical + i * size, size, device.load(register, size));
    } else {
      for (let i = 0; i < count; i++) device.store(register, size, memory.load(physical + i * size, size));
    }
    this.setRegister(pointer, addressSize, offset + count * step);
    if (repeats) this.setRegister(ECX, addressSize, wanted - count);
    return count === wanted;
  }

  private checkPermission(port: number, size: number): void {
    const { segments, memory } = this;
    if (segments.ring << IOPL_SHIFT <= (this.jit.get(SYSTEM_FLAGS) & Flag.IOPL)) return;
    const tss = segments.loaded[TR];
    const wordAt = (offset: number): number => {
      if (!tss.isPresent || tss.roomAt(offset) < 2) throw protectionFault();
      return memory.read(tss.base + offset, 2);
    };
    if ((wordAt(wordAt(IO_MAP_BASE_FIELD) + (port >> 3)) >> (port & 7)) & ((1 << size) - 1)) throw protectionFault();
  }

  private register(index: number, size: number): number {
    return (this.jit.get(GENERAL[index]) & maskOf(size)) >>> 0;
  }

  private setRegister(index: number, size: number, value: number): void {
    const mask = maskOf(size);
    this.jit.set(GENERAL[index], (this.jit.get(GENERAL[index]) & ~mask) | (value & mask));
  }
}
