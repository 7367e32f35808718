// The options of a guest's network, and their checks.
import { utf8 } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND } from '../emulator/devices/clock.js';
import { InputError } from '../errors.js';
import { grouped, printable } from '../text.js';
import { defaultMac, GUEST } from './addresses.js';
import { isHostName, MAX_ANSWERS } from './dns.js';
import { type Address, type Endpoint, MAX_UDP_BYTES, parseAddress } from './packets.js';

/** These options describe a network that needs nothing of the host, and whose runs repeat exactly. */
export interface NetworkOptions {
  /** The card's Ethernet address. Default: 52:54:00:12:34:56. */
  mac?: string;
  /** Several cards, in place of the one. The first that `isConnected` is on the network, and the others on nothing. */
  cards?: readonly { readonly mac?: string; readonly isConnected: boolean }[];
  /** Maps names to their IPv4 addresses, for the guest's DNS queries. */
  dns?: Readonly<Record<string, string | readonly string[]>>;
  /** UDP ports of the host's loopback that lead to the guest, each as "HOST:GUEST" or in the form of QEMU's hostfwd. */
  forward?: readonly string[];
  /** An address of the guest, which the gateway pings each second until it answers. With `true`, it is 10.0.2.15. */
  ping?: string | boolean;
  /** The UDP ports at which the gateway sends each datagram back. With `true`, it does so at all ports. */
  echo?: readonly number[] | boolean;
  /** Datagrams that the gateway sends to ports of the guest, `at` seconds of guest time after power-on. Default: 1. */
  send?: readonly { readonly port: number; readonly text: string; readonly at?: number }[];
}

export interface Forward {
  readonly hostPort: number;
  readonly guest: Endpoint;
}

export interface CardConfig {
  readonly mac: readonly number[];
  readonly isConnected: boolean;
}

/** Holds `NetworkOptions` that have been checked, as plain numbers and strings. */
export interface NetworkConfig {
  readonly cards: readonly CardConfig[];
  readonly records: readonly (readonly [name: string, addresses: readonly Address[]])[];
  readonly forwards: readonly Forward[];
  readonly ping?: Address;
  readonly echo: readonly number[] | boolean;
  /** The datagrams in the order of their guest times. */
  readonly sends: readonly { readonly port: number; readonly text: string; readonly time: number }[];
}

const MAX_PORT = 65_535;
const MAX_CARDS = 8;
const quoted = (value: unknown): string => `"${printable(String(value))}"`;

function addressOf(text: string, what: string): Address {
  const address = parseAddress(text);
  if (address !== undefined) return address;
  throw new InputError(`${what} ${quoted(text)}, which is not an IPv4 address`, 'Give four numbers, as in 10.0.2.15.');
}

function checkPort(port: number): number {
  if (Number.isInteger(port) && port >= 1 && port <= MAX_PORT) return port;
  throw new InputError(`there is no UDP port ${quoted(port)}`, `Give a port from 1 to ${MAX_PORT}.`);
}

/** Returns the address in `text`, or else the default one for the card of that number. */
function macOfCard(text: string | undefined, card: number): number[] {
  if (text === undefined) return [...defaultMac(card)];
  const mac = /^[\da-f]{1,2}([:-][\da-f]{1,2}){5}$/i.test(text) ? text.split(/[:-]/).map((x) => parseInt(x, 16)) : [];
  if (mac.length > 0 && !(mac[0] & 1)) return mac;
  throw new InputError(`${quoted(text)} cannot be a card's Ethernet address`, 'Give one such as 52:54:00:12:34:56.');
}

function parseForward(text: string): Forward {
  const rule = /^\d+:\d+$/.test(text) ? `udp::${text.replace(':', '-:')}` : text;
  const [, protocol, host, hostPort, guest, guestPort] = /^(\w*):([^:]*):(\d+)-([^:]*):(\d+)$/.exec(rule) ?? [];
  const refuse = (why: string, remedy: string): InputError =>
    new InputError(`the forward ${quoted(text)} ${why}`, remedy);
  if (protocol === undefined) throw refuse('names no ports', "Give the host's port and the guest's, as in 26000:2000.");
  if (protocol !== 'udp') throw refuse('is not for UDP', 'The network has no TCP. Forward a UDP port.');
  if (!['', '127.0.0.1', 'localhost', '0.0.0.0'].includes(host))
    throw refuse(`would listen on ${quoted(host)}`, 'Ports listen on 127.0.0.1 alone. Leave the address out.');
  const address = guest === '' ? GUEST : addressOf(guest, 'a forward leads to');
  return { hostPort: checkPort(Number(hostPort)), guest: { address, port: checkPort(Number(guestPort)) } };
}

function checkRecords(dns: NonNullable<NetworkOptions['dns']>): NetworkConfig['records'] {
  const records = new Map<string, Address[]>();
  for (const [given, texts] of Object.entries(dns)) {
    const name = given.toLowerCase().replace(/\.$/, '');
    if (!isHostName(name))
      throw new InputError(`${quoted(given)} is not a host's name`, 'Give one such as example.com.');
    const addresses = [texts].flat().map((text) => addressOf(text, `the DNS record for ${name} has`));
    records.set(name, [...(records.get(name) ?? []), ...addresses]);
  }
  const [crowded] = [...records].find(([, addresses]) => addresses.length > MAX_ANSWERS) ?? [];
  if (crowded) throw new InputError(`${crowded} has too many DNS records`, `Give ${MAX_ANSWERS} at most.`);
  return [...records];
}

export function resolveNetwork(options: NetworkOptions): NetworkConfig {
  const {
    mac,
    cards = [{ mac, isConnected: true }],
    dns = {},
    forward = [],
    ping = false,
    echo = false,
    send = [],
  } = options;
  if (cards.length > MAX_CARDS) throw new InputError('there are too many network cards', `Give ${MAX_CARDS} at most.`);
  const forwards = forward.map(parseForward);
  const twice = forwards.find(({ hostPort }, i) => forwards.findIndex((each) => each.hostPort === hostPort) < i);
  if (twice) throw new InputError(`port ${twice.hostPort} is forwarded twice`, 'Give each forward a port of its own.');
  const sends = send.map(({ port, text, at = 1 }) => {
    if (!(at >= 0)) throw new InputError(`a datagram cannot be sent at ${quoted(at)}`, 'Give seconds, from 0.');
    if (utf8(text).length > MAX_UDP_BYTES)
      throw new InputError('a datagram is too long for UDP', `Give ${grouped(MAX_UDP_BYTES)} bytes at most.`);
    return { port: checkPort(port), text, time: Math.max(1, Math.round(at * INSTRUCTIONS_PER_SECOND)) };
  });
  return {
    cards: cards.map((card, i) => ({
      mac: macOfCard(card.mac, i),
      isConnected: i === cards.findIndex((each) => each.isConnected),
    })),
    records: checkRecords(dns),
    forwards,
    ping: ping === false ? undefined : ping === true ? GUEST : addressOf(ping, 'the gateway cannot ping'),
    echo: typeof echo === 'boolean' ? echo : echo.map(checkPort),
    sends: sends.sort((a, b) => a.time - b.time),
  };
}
