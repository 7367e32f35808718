// The network options of QEMU's command line: -netdev with -device and -object, and the forms -nic, -net and -redir.
import { InputError } from '../errors.js';
import { printable } from '../text.js';
import { parseSuboptions, splitSuboptions, UnsupportedOption } from './suboptions.js';

/** The options as they were given. Each part names the netdev that it belongs to. */
export interface NetworkLine {
  readonly netdevs: { id: string; type: string; isRestricted: boolean }[];
  readonly cards: { netdev?: string; mac?: string }[];
  readonly forwards: { netdev: string; rule: string }[];
  readonly dumps: { netdev: string; file: string }[];
}

/** What the options come to on the built-in machine, which has one user-mode network. */
export interface LineNetwork {
  readonly cards: { mac?: string; isConnected: boolean }[];
  readonly forward: string[];
  readonly restrict: boolean;
  readonly pcap?: string;
  /** Each names something that was asked for, and that the machine runs without. */
  readonly warnings: string[];
}

type Line = { network?: NetworkLine };

/** All the `-net` options are joined by one hub, which has no id that a user could give. */
const HUB = '';
const ANY = /./;
const ON = /^(on|yes|y|true)$/;
const BOOLEAN = /^(on|yes|y|true|off|no|n|false)$/;
const E1000 = /^e1000(-82540em)?$/;
// prettier-ignore
const USER = {
  type: /^user$/, id: ANY, name: ANY, vlan: /^0$/, hostfwd: ANY, restrict: BOOLEAN, ipv4: ON, ipv6: BOOLEAN,
  net: /^10\.0\.2\.0(\/24)?$/, host: /^10\.0\.2\.2$/, dns: /^10\.0\.2\.3$/, dhcpstart: /^10\.0\.2\.15$/,
};
const TAP = { type: /^tap$/, id: ANY, ifname: ANY, script: /^/, downscript: /^/ };

const networkOf = (line: Line): NetworkLine => (line.network ??= { netdevs: [], cards: [], forwards: [], dumps: [] });
const typeOf = (text: string): string => text.split(',')[0].replace(/^\w+=/, '');

/** Adds the netdev that `text` describes, and returns its suboptions, among which those of `more` may be. */
function addBackend<Key extends string>(
  line: Line,
  text: string,
  fixedId: string | undefined,
  more?: Record<Key, RegExp>,
): Partial<Record<Key, string>> {
  const known: Record<string, RegExp> = { ...(typeOf(text) === 'tap' ? TAP : USER), ...more };
  const given = parseSuboptions(text, known);
  const { type, restrict = '' } = given;
  const id = fixedId ?? given.id;
  if (id === undefined || type === undefined) throw new UnsupportedOption('network without a type and an id');
  const { netdevs, forwards } = networkOf(line);
  netdevs.push({ id, type, isRestricted: ON.test(restrict) });
  for (const item of splitSuboptions(text))
    if (item.startsWith('hostfwd=')) forwards.push({ netdev: id, rule: item.slice('hostfwd='.length) });
  return given as Partial<Record<Key, string>>;
}

function addCard(line: Line, netdev?: string, mac?: string): void {
  networkOf(line).cards.push({ netdev, mac });
}

/** Handles a `-device` that is a network card, and returns false for any other. */
export function addNetworkDevice(line: Line, text: string): boolean {
  if (!E1000.test(typeOf(text))) return false;
  const known = { driver: E1000, id: ANY, netdev: ANY, mac: ANY, bus: /^pcie?\.0$/, romfile: /^/, rombar: /^[01]$/ };
  const { netdev, mac } = parseSuboptions(text, known);
  addCard(line, netdev, mac);
  return true;
}

function addNic(line: Line, text: string): void {
  if (text === 'none') return;
  // No id can hold a comma, so this one is free.
  const id = /(?:^|,)id=([^,]+)/.exec(text)?.[1] ?? `nic,${line.network?.cards.length ?? 0}`;
  addCard(line, id, addBackend(line, text, id, { model: E1000, mac: ANY }).mac);
}

function addToHub(line: Line, text: string): void {
  const common = { type: ANY, name: ANY, id: ANY, vlan: USER.vlan };
  if (typeOf(text) === 'nic') {
    const { netdev = HUB, macaddr } = parseSuboptions(text, { ...common, model: E1000, macaddr: ANY, netdev: ANY });
    addCard(line, netdev, macaddr);
  } else if (typeOf(text) === 'dump') {
    const { file = 'qemu-vlan0.pcap' } = parseSuboptions(text, { ...common, file: ANY });
    networkOf(line).dumps.push({ netdev: HUB, file });
  } else if (text !== 'none') {
    addBackend(line, text, HUB);
  }
}

function addFilter(line: Line, text: string): void {
  const known = { 'qom-type': /^filter-dump$/, id: ANY, netdev: ANY, file: ANY, queue: /^all$/ };
  const { netdev, file } = parseSuboptions(text, known);
  if (netdev === undefined || file === undefined)
    throw new UnsupportedOption('filter-dump without a netdev and a file');
  networkOf(line).dumps.push({ netdev, file });
}

function addRedirection(line: Line, text: string): void {
  const [, protocol, hostPort, guest] = /^(\w*):(\d+):([^:]*:\d+)$/.exec(text) ?? [];
  if (guest === undefined) throw new UnsupportedOption();
  networkOf(line).forwards.push({ netdev: HUB, rule: `${protocol}::${hostPort}-${guest}` });
}

export const NETWORK_OPTIONS: Record<string, (line: Line, value: string) => unknown> = {
  netdev: (line, text) => addBackend(line, text, undefined),
  nic: addNic,
  net: addToHub,
  object: addFilter,
  redir: addRedirection,
};

/** Joins the cards to their netdevs. Returns undefined if there is no card. */
export function networkOfLine({ network }: Line): LineNetwork | undefined {
  if (!network) return undefined;
  const { netdevs, cards, forwards, dumps } = network;
  const stray = [...cards, ...dumps].find(({ netdev }) => netdev && !netdevs.some(({ id }) => id === netdev))?.netdev;
  if (stray)
    throw new InputError(`no -netdev has the id ${printable(stray)}`, `Add -netdev user,id=${printable(stray)}.`);
  if (cards.length === 0) return undefined;
  const user = netdevs.find(({ id, type }) => type === 'user' && cards.some(({ netdev }) => netdev === id));
  if (!user && netdevs.some(({ type }) => type === 'tap'))
    throw new InputError('xv6-qemu has no tap network', 'Use QEMU for this, or give the card a -netdev user.');

  const connected = cards.findIndex(({ netdev }) => user && netdev === user.id);
  const rules = forwards.filter(({ netdev }) => netdev === user?.id).map(({ rule }) => rule);
  // A rule that names no protocol is for TCP.
  const isTcp = (rule: string): boolean => /^(tcp)?:/.test(rule);
  const unconnected = cards.flatMap((_, i) => (i === connected ? [] : [i + 1]));
  return {
    cards: cards.map(({ mac }, i) => ({ mac, isConnected: i === connected })),
    forward: rules.filter((rule) => !isTcp(rule)),
    restrict: user?.isRestricted ?? true,
    pcap: dumps.findLast(({ netdev }) => netdev === user?.id)?.file,
    warnings: [
      ...rules.filter(isTcp).map((rule) => `the network has no TCP, so ${printable(rule)} is not forwarded.`),
      ...unconnected.map(
        (card) => `network card ${card} is connected to nothing: there is only one user-mode network.`,
      ),
    ],
  };
}
