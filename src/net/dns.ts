// Reads DNS queries and writes their replies, by RFC 1035. Only addresses, the records of type A, are ever given.
import { concat, toByteString, viewOf } from '../bytes.js';
import { type Address, u16, u32 } from './packets.js';

export const DNS_PORT = 53;
const HEADER_BYTES = 12;
const Flag = { response: 0x8000, opcode: 0x7800, recursionDesired: 0x100, recursionAvailable: 0x80 };
const Rcode = { ok: 0, formatError: 1, serverFailure: 2, noSuchName: 3, notImplemented: 4 };
const Type = { A: 1, any: 255 };
const INTERNET_CLASS = 1;
const MAX_LABEL_BYTES = 63;
const MAX_NAME_BYTES = 255;
/** An answer names the question's name with this pointer. */
const QUESTION_POINTER = 0xc000 | HEADER_BYTES;
const TIME_TO_LIVE = 60;
/** With no more answers than this, a reply fits the 512 bytes that DNS allows over UDP. */
export const MAX_ANSWERS = 15;

export interface Query {
  /** The header and the question, which the reply repeats. */
  readonly bytes: Uint8Array;
  /** The name in lower case. It is missing if the question is malformed, or is not about a host's name. */
  readonly name?: string;
  readonly wantsAddress?: boolean;
  /** The code of the reply, if the query cannot be answered. */
  readonly error?: number;
}

export const isHostName = (name: string): boolean =>
  name.length <= MAX_NAME_BYTES - 2 && /^[\w-]{1,63}(\.[\w-]{1,63})*$/.test(name);

/** Returns undefined for a message that deserves no reply. */
export function parseQuery(message: Uint8Array): Query | undefined {
  const view = viewOf(message);
  if (message.length < HEADER_BYTES || view.getUint16(2) & Flag.response) return undefined;
  const header = message.slice(0, HEADER_BYTES);
  if (view.getUint16(2) & Flag.opcode) return { bytes: header, error: Rcode.notImplemented };
  const labels: string[] = [];
  let at = HEADER_BYTES;
  for (; message[at] > 0 && message[at] <= MAX_LABEL_BYTES; at += 1 + message[at])
    labels.push(toByteString(message.subarray(at + 1, at + 1 + message[at])));
  const end = at + 5;
  if (view.getUint16(4) !== 1 || message[at] !== 0 || end > message.length || at - HEADER_BYTES >= MAX_NAME_BYTES)
    return { bytes: header, error: Rcode.formatError };
  const name = labels.join('.').toLowerCase();
  return {
    bytes: message.slice(0, end),
    name: isHostName(name) && !labels.some((label) => label.includes('.')) ? name : undefined,
    wantsAddress: [Type.A, Type.any].includes(view.getUint16(at + 1)) && view.getUint16(at + 3) === INTERNET_CLASS,
  };
}

/** With no addresses the reply says that the name does not exist, and with `undefined` that the server failed. */
export function dnsReply({ bytes, wantsAddress, error }: Query, addresses?: readonly Address[]): Uint8Array {
  const rcode = error ?? (!addresses ? Rcode.serverFailure : addresses.length > 0 ? Rcode.ok : Rcode.noSuchName);
  const answers = wantsAddress && addresses ? addresses.slice(0, MAX_ANSWERS) : [];
  const asked = viewOf(bytes).getUint16(2) & (Flag.opcode | Flag.recursionDesired);
  const flags = Flag.response | asked | Flag.recursionAvailable | rcode;
  return concat([
    bytes.subarray(0, 2),
    ...[flags, bytes.length > HEADER_BYTES ? 1 : 0, answers.length, 0, 0].map(u16),
    bytes.subarray(HEADER_BYTES),
    ...answers.flatMap((address) => [
      ...[QUESTION_POINTER, Type.A, INTERNET_CLASS].map(u16),
      u32(TIME_TO_LIVE),
      u16(4),
      u32(address),
    ]),
  ]);
}
