// The user-mode network: a gateway that answers the guest itself, and passes on only UDP for the host's loopback.
import { concat, startsWith, utf8, viewOf } from '../bytes.js';
import { type Alarm, type Clock, INSTRUCTIONS_PER_SECOND, MILLISECOND } from '../emulator/devices/clock.js';
import { GATEWAY, GUEST, isBroadcast, isOurs } from './addresses.js';
import { answerDhcp, DhcpPort } from './dhcp.js';
import { DNS_PORT, dnsReply, parseQuery } from './dns.js';
import { EthernetLink } from './link.js';
import type { NetworkConfig } from './options.js';
import {
  type Address,
  BROADCAST,
  type Datagram,
  type Endpoint,
  formatAddress,
  IcmpType,
  icmpMessage,
  type IpPacket,
  parseIcmp,
  parseUdp,
  Protocol,
  tcpReset,
  u16,
  udpPacket,
} from './packets.js';

/** What the network can ask of the host. A network without either part is closed, and its runs repeat exactly. */
export interface Uplink {
  /** Sends a datagram from a port of the guest to a port of the host's loopback. */
  readonly send?: (from: Endpoint, port: number, data: Uint8Array) => void;
  /** Looks a name up, and later calls `answer`, with no argument if the resolver failed. */
  readonly lookUp?: (name: string, answer: (addresses?: readonly Address[]) => void) => void;
}

const PING = { interval: INSTRUCTIONS_PER_SECOND, id: 1, data: Uint8Array.from({ length: 56 }, (_, i) => i) };
/** The datagrams of the option `send` come from this port of the gateway. */
const SENDER_PORT = 49_152;
const Notice = {
  malformed: 'the network dropped a packet whose IP, ICMP or UDP header has a wrong length or checksum.',
  elsewhere:
    "the network dropped a packet for another computer. A guest reaches only 10.0.2.2, the host's loopback, and DNS.",
  closed:
    "the network dropped a datagram for the host's loopback, which this run may not reach. xv6 boot --net allows it.",
  noRecord: "the guest asked DNS for a name that has no record, and this run may not ask the host's resolver.",
  tcp: 'the network has no TCP, and refuses every connection.',
};

export class UserNetwork extends EthernetLink {
  readonly savedFields = [...EthernetLink.FIELDS, 'pingsSent', 'lastPingAt', 'isPingAnswered', 'sendsDone', 'clients'];
  /** @unsaved It belongs to the host. */
  uplink: Uplink = {};
  isPingAnswered = false;
  private pingsSent = 0;
  private lastPingAt = 0;
  private sendsDone = 0;
  /** The guest's ports that have sent to a forwarded port of a closed network. */
  private readonly clients = new Set<number>();
  /** @unsaved The records never change. */
  private readonly records: ReadonlyMap<string, readonly Address[]>;
  private readonly pingAlarm: Alarm;
  private readonly sendAlarm: Alarm;

  constructor(
    /** @unsaved It never changes. */
    readonly config: NetworkConfig,
    clock: Clock,
    private readonly noticeOnce: (text: string) => void,
  ) {
    super(clock);
    this.records = new Map(config.records);
    this.pingAlarm = clock.alarm(() => this.ping());
    this.sendAlarm = clock.alarm(() => this.sendNext());
    if (config.ping !== undefined) this.pingAlarm.set(PING.interval);
    this.sendAlarm.set(config.sends[0]?.time ?? Infinity);
  }

  /** Sends the guest a datagram from a port of the gateway. */
  sendFromGateway(port: number, to: Endpoint, data: Uint8Array): void {
    this.sendIp(udpPacket({ from: { address: GATEWAY, port }, to, data }));
  }

  protected receiveIp(packet: IpPacket): void {
    if (packet.protocol === Protocol.udp) this.receiveUdp(packet);
    else if (packet.protocol === Protocol.icmp) this.receiveIcmp(packet);
    else if (packet.protocol === Protocol.tcp) this.refuseTcp(packet);
  }

  protected onMalformed(): void {
    this.noticeOnce(Notice.malformed);
  }

  private receiveIcmp({ source, destination, protocol, payload }: IpPacket): void {
    const message = parseIcmp(payload);
    if (!message) return this.onMalformed();
    if (!isOurs(destination)) return this.noticeOnce(Notice.elsewhere);
    const { type, body } = message;
    if (type === IcmpType.echoRequest)
      this.sendIp({
        source: destination,
        destination: source,
        protocol,
        payload: icmpMessage(IcmpType.echoReply, body),
      });
    else if (type === IcmpType.echoReply && source === this.config.ping) this.receiveEcho(source, body);
  }

  private receiveUdp(packet: IpPacket): void {
    const datagram = parseUdp(packet);
    if (!datagram) return this.onMalformed();
    const { from, to, data } = datagram;
    const { echo } = this.config;
    if (to.port === DNS_PORT) this.answerQuery(datagram);
    else if (to.port === DhcpPort.server) this.lease(data);
    else if (isBroadcast(to.address) || to.port === 0) return;
    else if (to.address !== GATEWAY) this.noticeOnce(Notice.elsewhere);
    else if (!this.uplink.send && this.turnBack(datagram)) return;
    else if (typeof echo === 'boolean' ? echo : echo.includes(to.port)) this.sendFromGateway(to.port, from, data);
    else if (this.uplink.send) this.uplink.send(from, to.port, data);
    else if (to.port !== SENDER_PORT) this.noticeOnce(Notice.closed);
  }

  /** On a closed network, a forwarded port exists only at the gateway, where the guest's own programs can use it. */
  private turnBack({ from, to, data }: Datagram): boolean {
    const { forwards } = this.config;
    const asked = forwards.find(({ hostPort }) => hostPort === to.port);
    const answering = this.clients.has(to.port) && forwards.find(({ guest }) => guest.port === from.port);
    if (asked) {
      this.clients.add(from.port);
      this.sendFromGateway(from.port, asked.guest, data);
    } else if (answering) {
      this.sendFromGateway(answering.hostPort, { address: from.address, port: to.port }, data);
    }
    return Boolean(asked ?? answering);
  }

  /** Answers as the server that the guest has asked, whichever that is. */
  private answerQuery({ from, to, data }: Datagram): void {
    const query = parseQuery(data);
    if (!query) return;
    const answer = (addresses?: readonly Address[]): void =>
      this.sendIp(udpPacket({ from: to, to: from, data: dnsReply(query, addresses) }));
    const { name } = query;
    const known = name === undefined ? [] : this.records.get(name);
    if (name !== undefined && !known && this.uplink.lookUp) return this.uplink.lookUp(name, answer);
    if (!known) this.noticeOnce(Notice.noRecord);
    answer(known ?? []);
  }

  private lease(message: Uint8Array): void {
    const { reply, leasedTo } = answerDhcp(message) ?? {};
    if (reply) this.sendFromGateway(DhcpPort.server, { address: BROADCAST, port: DhcpPort.client }, reply);
    if (leasedTo) this.learn(GUEST, leasedTo);
  }

  private refuseTcp(packet: IpPacket): void {
    const reset = tcpReset(packet);
    if (!reset) return;
    this.noticeOnce(Notice.tcp);
    this.sendIp(reset);
  }

  private ping(): void {
    const { ping: destination } = this.config;
    if (destination === undefined || this.isPingAnswered) return;
    this.pingAlarm.set(this.clock.now + PING.interval);
    if (!this.isGuestReceiving) return;
    this.lastPingAt = this.clock.now;
    const payload = icmpMessage(IcmpType.echoRequest, concat([u16(PING.id), u16(++this.pingsSent), PING.data]));
    this.sendIp({ source: GATEWAY, destination, protocol: Protocol.icmp, payload });
  }

  /** A reply counts only if it repeats the identifier, the sequence number and the data of a request. */
  private receiveEcho(source: Address, body: Uint8Array): void {
    const sequence = viewOf(body).getUint16(2);
    const expected = concat([u16(PING.id), u16(sequence), PING.data]);
    if (this.isPingAnswered || sequence < 1 || sequence > this.pingsSent || !startsWith(body, expected)) return;
    this.isPingAnswered = true;
    this.pingAlarm.set(Infinity);
    const time = this.clock.now - this.lastPingAt + (this.pingsSent - sequence) * PING.interval;
    this.noticeOnce(`${formatAddress(source)} answered the gateway's ping in ${(time / MILLISECOND).toFixed(2)} ms.`);
  }

  private sendNext(): void {
    const { sends } = this.config;
    while (sends[this.sendsDone]?.time <= this.clock.now) {
      const { port, text } = sends[this.sendsDone++];
      this.sendFromGateway(SENDER_PORT, { address: GUEST, port }, utf8(text));
    }
    this.sendAlarm.set(sends[this.sendsDone]?.time ?? Infinity);
  }
}
