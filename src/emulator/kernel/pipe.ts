import type { Stream } from './open-file.js';
import { Channel, FAILED, untilDone } from './waiting.js';

export function createPipe(capacity: number, onBothClosed: () => void): [reader: Stream, writer: Stream] {
  const buffer = new Uint8Array(capacity);
  const hasData = new Channel('reads an empty pipe whose write end is still open');
  const hasRoom = new Channel('writes to a full pipe');
  const open = { reader: true, writer: true };
  let held = 0;

  const closing = (end: keyof typeof open, other: Channel) => (): void => {
    open[end] = false;
    other.wakeAll();
    if (!open.reader && !open.writer) onBothClosed();
  };

  const reader: Stream = {
    read: (length, deliver) =>
      untilDone(hasData, () => {
        if (held === 0 && open.writer) return undefined;
        const count = deliver(buffer.subarray(0, Math.min(length, held)));
        buffer.copyWithin(0, count, held);
        held -= count;
        hasRoom.wakeAll();
        return count;
      }),
    close: closing('reader', hasRoom),
  };

  const writer: Stream = {
    write(bytes) {
      let done = 0;
      return untilDone(hasRoom, () => {
        const count = Math.min(bytes.length - done, capacity - held);
        buffer.set(bytes.subarray(done, done + count), held);
        held += count;
        done += count;
        hasData.wakeAll();
        // As in xv6, a writer learns that no one is reading only when the pipe is full.
        return done === bytes.length ? done : open.reader ? undefined : FAILED;
      });
    },
    close: closing('writer', hasData),
  };

  return [reader, writer];
}
