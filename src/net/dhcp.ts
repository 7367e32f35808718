// A DHCP server, by RFC 2131, that has one address to give.
import { concat, startsWith, viewOf } from '../bytes.js';
import { MAC_BYTES } from '../emulator/devices/netdev.js';
import { GATEWAY, GUEST, NAME_SERVER, NETMASK } from './addresses.js';
import { u32 } from './packets.js';

export const DhcpPort = { server: 67, client: 68 };
const Operation = { request: 1, reply: 2 };
const Offset = { transaction: 4, clientAddress: 12, yourAddress: 16, clientMac: 28, cookie: 236 };
const COOKIE = Uint8Array.of(99, 130, 83, 99);
const Option = {
  pad: 0,
  netmask: 1,
  router: 3,
  nameServer: 6,
  requested: 50,
  lease: 51,
  type: 53,
  server: 54,
  end: 255,
};
const Type = { discover: 1, offer: 2, request: 3, ack: 5, nak: 6 };
const LEASE_SECONDS = 86_400;
/** Every client accepts a message of this size, and BOOTP's clients need it. */
const REPLY_BYTES = 548;

function optionsOf(message: Uint8Array): Map<number, Uint8Array> {
  const options = new Map<number, Uint8Array>();
  if (!startsWith(message.subarray(Offset.cookie), COOKIE)) return options;
  for (let at = Offset.cookie + COOKIE.length; at + 1 < message.length && message[at] !== Option.end;) {
    const code = message[at++];
    if (code === Option.pad) continue;
    const length = message[at++];
    options.set(code, message.subarray(at, (at += length)));
  }
  return options;
}

/** Returns the reply to a client's message, and the Ethernet address of a client that now has the guest's address. */
export function answerDhcp(message: Uint8Array): { reply: Uint8Array; leasedTo?: Uint8Array } | undefined {
  if (message.length < Offset.cookie || message[0] !== Operation.request) return undefined;
  const options = optionsOf(message);
  // A message with no type is from a BOOTP client, which takes the first answer.
  const asked = options.get(Option.type)?.[0] ?? Type.request;
  if (asked !== Type.discover && asked !== Type.request) return undefined;
  const wanted = options.get(Option.requested);
  const isRefused = asked === Type.request && wanted?.length === 4 && viewOf(wanted).getUint32(0) !== GUEST;
  const type = asked === Type.discover ? Type.offer : isRefused ? Type.nak : Type.ack;
  const lease = [
    [Option.netmask, NETMASK],
    [Option.router, GATEWAY],
    [Option.nameServer, NAME_SERVER],
    [Option.lease, LEASE_SECONDS],
  ];
  const values = [[Option.server, GATEWAY], ...(isRefused ? [] : lease)];
  const mac = message.slice(Offset.clientMac, Offset.clientMac + MAC_BYTES);

  const reply = new Uint8Array(REPLY_BYTES);
  reply.set([Operation.reply, 1, MAC_BYTES]);
  reply.set(message.subarray(Offset.transaction, Offset.clientAddress), Offset.transaction);
  if (!isRefused) reply.set(concat([u32(GUEST), u32(GATEWAY)]), Offset.yourAddress);
  reply.set(mac, Offset.clientMac);
  const encoded = values.flatMap(([code, value]) => [code, 4, ...u32(value)]);
  reply.set([...COOKIE, Option.type, 1, type, ...encoded, Option.end], Offset.cookie);
  return { reply, leasedTo: type === Type.ack ? mac : undefined };
}
