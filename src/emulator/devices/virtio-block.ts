// The requests of a virtio block device.
import { concat, scatter, utf8, viewOf } from '../../bytes.js';
import { type Drive, SECTOR_BYTES } from './drive.js';
import { type DescriptorChain, QueueError } from './virtqueue.js';

const HEADER_BYTES = 16;
const Request = { read: 0, write: 1, flush: 4, identify: 8 };
const Result = { ok: 0, ioError: 1, unsupported: 2 };
const SERIAL_NUMBER = utf8('\0');

/**
 * Serves a request, and returns the length of its writable buffers. The driver may split it into buffers in any way.
 */
export function serveBlockRequest(drive: Drive, { readable, writable }: DescriptorChain): number {
  const given = readable.length === 1 ? readable[0] : concat(readable);
  const room = writable.reduce((sum, { length }) => sum + length, 0);
  if (given.length < HEADER_BYTES || room === 0) throw new QueueError('a request lacks its header or its status byte');
  const header = viewOf(given);
  const type = header.getUint32(0, true);
  const offset = Number(header.getBigUint64(8, true)) * SECTOR_BYTES;
  const fits = (length: number): boolean => length % SECTOR_BYTES === 0 && offset + length <= drive.byteLength;

  let result = Result.ok;
  if (type === Request.read && fits(room - 1)) {
    const data = new Uint8Array(room - 1);
    drive.read(offset, data);
    scatter(data, writable);
  } else if (type === Request.write && fits(given.length - HEADER_BYTES)) {
    drive.write(offset, given.subarray(HEADER_BYTES));
  } else if (type === Request.identify) {
    scatter(SERIAL_NUMBER, writable);
  } else if (type !== Request.flush) {
    result = type === Request.read || type === Request.write ? Result.ioError : Result.unsupported;
  }
  scatter(Uint8Array.of(result), writable, room - 1);
  return room;
}
