// The BIOS's int 0x13 for hard disks, by cylinder, head and sector, and with the Enhanced Disk Drive extensions.
import { concat, words } from '../../../bytes.js';
import { DS } from '../../cpu/x86/state.js';
import { type Drive, SECTOR_BYTES } from '../../devices/drive.js';
import { type BiosCall, BiosData } from './call.js';

export const FIRST_HARD_DISK = 0x80;
// prettier-ignore
const Request = {
  reset: 0, status: 1, read: 2, write: 3, verify: 4, parameters: 8, type: 0x15, hasExtensions: 0x41, extendedRead: 0x42,
  extendedWrite: 0x43, extendedVerify: 0x44, extendedParameters: 0x48,
};
const Status = { done: 0, invalid: 1 };
const Geometry = { heads: 16, sectors: 63, minCylinders: 2, maxCylinders: 1024 };
/** The fields of a disk address packet. */
const Packet = { count: 2, offset: 4, segment: 6, sector: 8 };
const Extensions = { answer: 0xaa55, version: 0x30, hasPackets: 1, parameterBytes: 26, isGeometryValid: 2 };
const FIXED_DISK = 3;
/** One call moves at most a segment. */
const MAX_SECTORS = 128;

export function serveDisk(call: BiosCall, drives: readonly Drive[]): boolean {
  const request = call.get('ah');
  if (!Object.values(Request).includes(request)) return false;
  const end = (ah: number, results: Parameters<BiosCall['set']>[0] = {}): true => {
    call.store(BiosData.diskStatus, 1, ah);
    return ah === Status.done ? call.succeed({ ah, ...results }) : call.fail(ah);
  };
  const drive: Drive | undefined = drives[call.get('dl') - FIRST_HARD_DISK];
  if (!drive) return end(Status.invalid);
  const { heads, sectors, minCylinders, maxCylinders } = Geometry;
  const total = drive.byteLength / SECTOR_BYTES;
  const cylinders = Math.min(maxCylinders, Math.max(minCylinders, Math.floor(total / (heads * sectors))));

  const transfer = (first: number, count: number, address: number): number => {
    if (count > MAX_SECTORS || first + count > total) return Status.invalid;
    const bytes = new Uint8Array(count * SECTOR_BYTES);
    if (request === Request.read || request === Request.extendedRead) {
      drive.read(first * SECTOR_BYTES, bytes);
      call.write(address, bytes);
    } else if (count > 0 && (request === Request.write || request === Request.extendedWrite)) {
      drive.write(first * SECTOR_BYTES, call.read(address, bytes.length));
    }
    return Status.done;
  };

  switch (request) {
    case Request.status:
      return end(call.load(BiosData.diskStatus, 1));
    case Request.read:
    case Request.write:
    case Request.verify: {
      const [count, head, sector] = [call.get('al'), call.get('dh'), call.get('cl') & 0x3f];
      const cylinder = call.get('ch') | ((call.get('cl') >> 6) << 8);
      if (count === 0 || sector === 0 || head >= heads) return end(Status.invalid);
      return end(transfer((cylinder * heads + head) * sectors + sector - 1, count, call.pointer('bx')));
    }
    case Request.extendedRead:
    case Request.extendedWrite:
    case Request.extendedVerify: {
      const packet = call.pointer('si', DS);
      const address = 16 * call.load(packet + Packet.segment, 2) + call.load(packet + Packet.offset, 2);
      const status = transfer(call.load(packet + Packet.sector, 8), call.load(packet + Packet.count, 2), address);
      if (status !== Status.done) call.store(packet + Packet.count, 2, 0);
      return end(status);
    }
    case Request.parameters: {
      // By tradition, the BIOS keeps the last cylinder to itself.
      const last = cylinders - 2;
      return end(Status.done, { al: 0, ch: last, cl: ((last >> 8) << 6) | sectors, dh: heads - 1, dl: drives.length });
    }
    case Request.type: {
      const count = (cylinders - 1) * heads * sectors;
      return end(Status.done, { ah: FIXED_DISK, cx: count >> 16, dx: count });
    }
    case Request.hasExtensions:
      return end(Status.done, { ah: Extensions.version, bx: Extensions.answer, cx: Extensions.hasPackets });
    case Request.extendedParameters: {
      const { parameterBytes, isGeometryValid } = Extensions;
      const table = call.pointer('si', DS);
      if (call.load(table, 2) < parameterBytes) return end(Status.invalid);
      const head = words(parameterBytes | (isGeometryValid << 16), cylinders, heads, sectors, total, 0);
      call.write(table, concat([head, words(SECTOR_BYTES).subarray(0, 2)]));
      return end(Status.done);
    }
    default:
      return end(Status.done);
  }
}
