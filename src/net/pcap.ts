// The pcap file format, which tcpdump and Wireshark read.
import { concat, viewOf, words } from '../bytes.js';
import { DATE_AT_BOOT_MS } from '../emulator/devices/clock.js';

const MAGIC = 0xa1b2_c3d4;
const VERSION = { major: 2, minor: 4 };
const SNAPSHOT_LENGTH = 0x1_0000;
const LINK_TYPE_ETHERNET = 1;

export const PCAP_MAGIC_BYTES = 4;
/** Other tools also write pcap with nanoseconds, and pcapng. */
const OTHER_MAGICS = [0xa1b2_3c4d, 0x0a0d_0d0a];

/** Says whether a file that starts with these bytes is a capture, in either byte order. */
export const isCapture = (start: Uint8Array): boolean =>
  [true, false].some((isLittle) => [MAGIC, ...OTHER_MAGICS].includes(viewOf(start).getUint32(0, isLittle)));

export const pcapHeader = (): Uint8Array =>
  words(MAGIC, VERSION.major | (VERSION.minor << 16), 0, 0, SNAPSHOT_LENGTH, LINK_TYPE_ETHERNET);

/** Encodes a frame that passed at a guest time. Its date is that of the guest's clock, so the file repeats too. */
export function pcapRecord(frame: Uint8Array, time: number): Uint8Array {
  const microseconds = Math.floor(time / 1000);
  const seconds = DATE_AT_BOOT_MS / 1000 + Math.floor(microseconds / 1e6);
  return concat([words(seconds, microseconds % 1e6, frame.length, frame.length), frame]);
}
