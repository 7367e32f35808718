// The formats of Ethernet, ARP, IPv4, ICMP and UDP. Each parser returns undefined for a packet that is malformed.
import { concat, viewOf } from '../bytes.js';
import { internetChecksum, MAC_BYTES } from '../emulator/devices/netdev.js';

/** An IPv4 address, as an unsigned number. */
export type Address = number;

export interface Endpoint {
  readonly address: Address;
  readonly port: number;
}

export const EtherType = { ip: 0x0800, arp: 0x0806 };
export const Protocol = { icmp: 1, tcp: 6, udp: 17 };
export const ArpOperation = { request: 1, reply: 2 };
export const IcmpType = { echoReply: 0, echoRequest: 8 };
export const BROADCAST: Address = 0xffff_ffff;
export const BROADCAST_MAC = new Uint8Array(MAC_BYTES).fill(0xff);
/** A UDP datagram with this many bytes of data fills the largest IP packet. */
export const MAX_UDP_BYTES = 65_507;

const HeaderBytes = { ethernet: 14, arp: 28, ip: 20, icmp: 8, udp: 8, tcp: 20 };
/** The first fields of an ARP packet say that it is about Ethernet and IPv4. */
const ARP_PREFIX = Uint8Array.of(0, 1, 8, 0, MAC_BYTES, 4);
const Fragment = { more: 0x2000, offset: 0x1fff, unit: 8 };
/** Ethernet's MTU leaves room for this many bytes after an IP header. */
const MAX_FRAGMENT_BYTES = 1480;
const TIME_TO_LIVE = 64;
const TcpFlag = { FIN: 1, SYN: 2, RST: 4, ACK: 0x10 };

export const u16 = (value: number): Uint8Array => Uint8Array.of(value >> 8, value);
export const u32 = (value: number): Uint8Array => Uint8Array.of(value >> 24, value >> 16, value >> 8, value);
export const formatAddress = (address: Address): string => u32(address).join('.');

export function parseAddress(text: string): Address | undefined {
  const parts = /^\d{1,3}(\.\d{1,3}){3}$/.test(text) ? text.split('.').map(Number) : [];
  return parts.length > 0 && parts.every((part) => part <= 0xff) ? parts.reduce((a, b) => a * 256 + b) : undefined;
}

function withChecksum(bytes: Uint8Array, offset: number, pseudoHeader: Uint8Array = new Uint8Array()): Uint8Array {
  const sum = internetChecksum(concat([pseudoHeader, bytes]));
  // To UDP a checksum of 0 means none, so its other form is stored.
  bytes.set(u16(sum === 0 && pseudoHeader.length > 0 ? 0xffff : sum), offset);
  return bytes;
}

export const ethernetFrame = (to: Uint8Array, from: Uint8Array, type: number, payload: Uint8Array): Uint8Array =>
  concat([to, from, u16(type), payload]);

export const parseEthernet = (frame: Uint8Array): { type: number; payload: Uint8Array } | undefined =>
  frame.length < HeaderBytes.ethernet
    ? undefined
    : { type: viewOf(frame).getUint16(2 * MAC_BYTES), payload: frame.subarray(HeaderBytes.ethernet) };

export interface Arp {
  readonly operation: number;
  readonly senderMac: Uint8Array;
  readonly sender: Address;
  readonly targetMac: Uint8Array;
  readonly target: Address;
}

export const arpPacket = ({ operation, senderMac, sender, targetMac, target }: Arp): Uint8Array =>
  concat([ARP_PREFIX, u16(operation), senderMac, u32(sender), targetMac, u32(target)]);

/** As in QEMU, the fields that name the kinds of address are not checked. */
export function parseArp(bytes: Uint8Array): Arp | undefined {
  if (bytes.length < HeaderBytes.arp) return undefined;
  const view = viewOf(bytes);
  return {
    operation: view.getUint16(6),
    senderMac: bytes.slice(8, 14),
    sender: view.getUint32(14),
    targetMac: bytes.slice(18, 24),
    target: view.getUint32(24),
  };
}

export interface IpPacket {
  readonly source: Address;
  readonly destination: Address;
  readonly protocol: number;
  readonly payload: Uint8Array;
}

export interface IpFragment extends IpPacket {
  readonly id: number;
  /** Where the payload lies in that of the whole packet, in bytes. */
  readonly offset: number;
  readonly isLast: boolean;
}

/** Encodes a packet, in as many fragments as Ethernet needs. */
export function ipFragments({ source, destination, protocol, payload }: IpPacket, id: number): Uint8Array[] {
  return Array.from({ length: Math.ceil(payload.length / MAX_FRAGMENT_BYTES) }, (_, i) => {
    const offset = i * MAX_FRAGMENT_BYTES;
    const piece = payload.subarray(offset, offset + MAX_FRAGMENT_BYTES);
    const more = offset + piece.length < payload.length ? Fragment.more : 0;
    const header = concat([
      Uint8Array.of(0x45, 0),
      ...[HeaderBytes.ip + piece.length, id, more | (offset / Fragment.unit)].map(u16),
      Uint8Array.of(TIME_TO_LIVE, protocol, 0, 0),
      ...[source, destination].map(u32),
    ]);
    return concat([withChecksum(header, 10), piece]);
  });
}

export function parseIp(bytes: Uint8Array): IpFragment | undefined {
  if (bytes.length < HeaderBytes.ip || bytes[0] >> 4 !== 4) return undefined;
  const view = viewOf(bytes);
  const [headerBytes, length, fragment] = [4 * (bytes[0] & 0xf), view.getUint16(2), view.getUint16(6)];
  if (headerBytes < HeaderBytes.ip || length < headerBytes || length > bytes.length) return undefined;
  if (internetChecksum(bytes.subarray(0, headerBytes)) !== 0 || bytes[8] === 0) return undefined;
  return {
    id: view.getUint16(4),
    offset: (fragment & Fragment.offset) * Fragment.unit,
    isLast: !(fragment & Fragment.more),
    protocol: bytes[9],
    source: view.getUint32(12),
    destination: view.getUint32(16),
    payload: bytes.subarray(headerBytes, length),
  };
}

const pseudoHeaderOf = ({ source, destination, protocol, payload }: IpPacket): Uint8Array =>
  concat([u32(source), u32(destination), u16(protocol), u16(payload.length)]);

export interface Datagram {
  readonly from: Endpoint;
  readonly to: Endpoint;
  readonly data: Uint8Array;
}

export function udpPacket({ from, to, data }: Datagram): IpPacket {
  const payload = concat([...[from.port, to.port, HeaderBytes.udp + data.length, 0].map(u16), data]);
  const packet = { source: from.address, destination: to.address, protocol: Protocol.udp, payload };
  withChecksum(payload, 6, pseudoHeaderOf(packet));
  return packet;
}

export function parseUdp(packet: IpPacket): Datagram | undefined {
  const view = viewOf(packet.payload);
  const length = view.byteLength < HeaderBytes.udp ? 0 : view.getUint16(4);
  if (length < HeaderBytes.udp || length > view.byteLength) return undefined;
  const payload = packet.payload.subarray(0, length);
  if (view.getUint16(6) !== 0 && internetChecksum(concat([pseudoHeaderOf({ ...packet, payload }), payload])) !== 0)
    return undefined;
  return {
    from: { address: packet.source, port: view.getUint16(0) },
    to: { address: packet.destination, port: view.getUint16(2) },
    data: payload.subarray(HeaderBytes.udp),
  };
}

/** `body` is what follows the checksum. In an echo, that is the identifier, the sequence number and the data. */
export const icmpMessage = (type: number, body: Uint8Array): Uint8Array =>
  withChecksum(concat([Uint8Array.of(type, 0, 0, 0), body]), 2);

export const parseIcmp = (bytes: Uint8Array): { type: number; body: Uint8Array } | undefined =>
  bytes.length < HeaderBytes.icmp || internetChecksum(bytes) !== 0
    ? undefined
    : { type: bytes[0], body: bytes.subarray(4) };

/** Returns the reset with which a closed port answers a TCP segment, by RFC 793. A reset itself gets no answer. */
export function tcpReset({ source, destination, protocol, payload: segment }: IpPacket): IpPacket | undefined {
  if (segment.length < HeaderBytes.tcp || segment[13] & TcpFlag.RST) return undefined;
  const [view, flags] = [viewOf(segment), segment[13]];
  const length = segment.length - 4 * (segment[12] >> 4) + (flags & TcpFlag.SYN ? 1 : 0) + (flags & TcpFlag.FIN);
  const numbers = flags & TcpFlag.ACK ? [view.getUint32(8), 0] : [0, view.getUint32(4) + length];
  const payload = new Uint8Array(HeaderBytes.tcp);
  payload.set(concat([segment.subarray(2, 4), segment.subarray(0, 2), ...numbers.map(u32)]));
  payload.set([(HeaderBytes.tcp / 4) << 4, TcpFlag.RST | (flags & TcpFlag.ACK ? 0 : TcpFlag.ACK)], 12);
  const packet = { source: destination, destination: source, protocol, payload };
  withChecksum(payload, 16, pseudoHeaderOf(packet));
  return packet;
}
