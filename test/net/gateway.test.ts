import { execaSync } from 'execa';
import { describe, expect, it } from 'vitest';
import { resolveNetwork } from '../../dist/net/options.js';
import { pcapHeader, pcapRecord } from '../../dist/net/pcap.js';
import { parseRecords } from '../../dist/net/records.js';
import { has } from '../support/host.js';
import { Random } from '../support/random.js';
import { ARP_REPLY, Bench, checksum, GATEWAY, hex, ip, u16, udp } from './bench.js';

const query = (name: string, type = 1) =>
  Buffer.concat([
    u16(0x1234, 0x100, 1, 0, 0, 0),
    ...[...name.split('.'), ''].map((label) => Buffer.from([label.length, ...Buffer.from(label)])),
    u16(type, 1),
  ]);
const dhcp = (options: string) =>
  udp('255.255.255.255', 67, Buffer.concat([hex('010106'), Buffer.alloc(233), hex(`63825363 ${options} ff`)]), 68);
const SYN = ip(GATEWAY, 6, hex('07d0 0050 00000063 00000000 5002 1000 0000 0000'));
const dataOf = (frame: Buffer) => frame.subarray(42, 14 + frame.readUInt16BE(16));
const known = (options = {}) => new Bench(options).send(ARP_REPLY);

describe('the gateway', () => {
  it.runIf(has('tcpdump'))('gives answers that tcpdump finds sound', () => {
    const bench = known({ dns: { 'Www.Xv6.test.': ['192.0.2.1', '192.0.2.2'] }, echo: [7] });
    const replies = (frame: Buffer) => {
      const input = Buffer.concat([
        pcapHeader(),
        ...bench
          .send(frame)
          .receive()
          .map((reply) => pcapRecord(reply, 1.5e9)),
      ]);
      return execaSync('tcpdump', ['-nvvtt', '-r', '-'], { input }).stdout;
    };
    expect(replies(udp('192.0.2.53', 53, query('www.XV6.test')))).toMatch(
      /^1735689601.500000 [^]* 192.0.2.53.53 > 10.0.2.15.2000: \[udp sum ok\] 4660 q: A\? www.XV6.test. 2\/0\/0 .* A 192.0.2.1, .* A 192.0.2.2 \(/,
    );
    expect(replies(udp('10.0.2.3', 53, query('www.xv6.test', 28)))).toContain('4660 q: AAAA? www.xv6.test. 0/0/0');
    expect(replies(udp(GATEWAY, 53, query('constructor')))).toContain('4660 NXDomain');
    expect(replies(udp(GATEWAY, 53, query('cut').subarray(0, 15)))).toContain('4660 FormErr');
    expect(replies(udp(GATEWAY, 7, 'odd'))).toContain('10.0.2.2.7 > 10.0.2.15.2000: [udp sum ok] UDP, length 3');
    expect(replies(SYN)).toMatch(/10.0.2.2.80 > 10.0.2.15.2000: Flags \[R.\], cksum \w+ \(correct\), seq 0, ack 100,/);
    expect(replies(dhcp('350103 32040a00020f'))).toMatch(
      /Your-IP 10.0.2.15[^]*ACK[^]*Gateway.*10.0.2.2[^]*Name-Server.*10.0.2.3/,
    );
    expect(replies(dhcp('350103 32040a000210'))).toContain('NACK');
  });

  it('joins and splits fragments', () => {
    const data = Buffer.from(Array.from({ length: 2000 }, (_, i) => i % 251));
    const whole = udp(GATEWAY, 7, data).subarray(34);
    const bench = known({ echo: true }).send(ip(GATEWAY, 17, whole.subarray(0, 800), 0x2000));
    const [first, second] = bench.send(ip(GATEWAY, 17, whole.subarray(800), 100)).receive();
    expect([first.length, first.readUInt16BE(20), second.readUInt16BE(20)]).toEqual([1514, 0x2000, 185]);
    expect(Buffer.concat([first.subarray(42), second.subarray(34)])).toEqual(data);
  });

  it('asks for an address once a second, and drops what has waited longer', () => {
    const bench = new Bench({ echo: true });
    bench
      .send(udp(GATEWAY, 7, 'a'))
      .send(udp(GATEWAY, 7, 'b'))
      .pass(1e9);
    expect(
      bench
        .send(udp(GATEWAY, 7, 'c'))
        .receive()
        .map((frame) => frame.readUInt16BE(12)),
    ).toEqual([0x806, 0x806]);
    expect(bench.send(ARP_REPLY).receive().map(dataOf).join()).toBe('c');
  });

  it('sends datagrams at their times, and forwards ports inside a closed network', () => {
    const bench = known({
      send: [
        { port: 9, text: 'two', at: 2 },
        { port: 9, text: 'one' },
      ],
      forward: ['26000:7'],
    });
    expect(
      [0.9e9, 0.2e9, 1e9].map((time) => (bench.pass(time), bench.pass(1), bench.receive().map(dataOf).join())),
    ).toEqual(['', 'one', 'two']);
    const frames = bench
      .send(udp(GATEWAY, 26000, 'ask'))
      .send(udp(GATEWAY, 2000, 'answer', 7))
      .receive();
    expect(frames.map((frame) => [frame.readUInt16BE(34), frame.readUInt16BE(36), `${dataOf(frame)}`])).toEqual([
      [2000, 7, 'ask'],
      [26000, 2000, 'answer'],
    ]);
  });

  it('passes the host only sound datagrams for the gateway and sound names, whatever the guest sends', () => {
    const random = new Random(17);
    const bench = known({ ping: true });
    const [sent, asked] = [[], []];
    let frame: Buffer;
    bench.network.uplink = {
      send: () => void sent.push(frame.subarray(30, 34).join('.')),
      lookUp: (name, answer) => (asked.push(name), answer([1])),
    };
    const samples = [
      ...[GATEWAY, '10.0.2.3', '127.0.0.1', '192.0.2.1', '255.255.255.255'].map((to) => udp(to, 7, 'some data')),
      ...[
        udp(GATEWAY, 53, query('a.xv6.test')),
        dhcp('350101'),
        SYN,
        ARP_REPLY,
        ip(GATEWAY, 1, hex('0800f7ff00000000')),
      ],
    ];
    for (let i = 0; i < 6000; i++) {
      frame = random.mutate(random.pick(samples));
      if (frame.length >= 34 && !random.oneIn(10))
        frame.writeUInt16BE(checksum(frame.fill(0, 24, 26).subarray(14, 34)), 24);
      for (const reply of bench.send(frame).receive())
        if (reply.readUInt16BE(12) === 0x800) expect(checksum(reply.subarray(14, 34))).toBe(0);
    }
    expect([...new Set(sent)]).toEqual([GATEWAY]);
    expect(asked.length).toBeGreaterThan(20);
    expect(asked.filter((name) => !/^[\w.-]+$/.test(name))).toEqual([]);
  });
});

describe('the options of a network', () => {
  it.each([
    [{ forward: ['2000'] }, 'names no ports'],
    [{ forward: ['tcp::1-:2'] }, 'is not for UDP'],
    [{ forward: ['udp:192.0.2.1:1-:2'] }, 'would listen on "192.0.2.1"'],
    [{ forward: ['70000:1'] }, 'no UDP port "70000"'],
    [{ forward: ['1:2', 'udp::1-:3'] }, 'port 1 is forwarded twice'],
    [{ dns: { a: '1.2.3.256' } }, 'the DNS record for a has "1.2.3.256"'],
    [{ dns: { 'a b': '1.2.3.4' } }, "is not a host's name"],
    [{ ping: 'me' }, 'cannot ping "me"'],
    [{ mac: '01:00:00:00:00:00' }, "cannot be a card's Ethernet address"],
  ])('refuse %j', (options, message) => expect(() => resolveNetwork(options)).toThrow(message));

  it('read records from text', () => {
    expect(parseRecords(['a=1.1.1.1, b=2.2.2.2', '', 'a=3.3.3.3'])).toEqual({
      a: ['1.1.1.1', '3.3.3.3'],
      b: ['2.2.2.2'],
    });
    expect(() => parseRecords(['a'])).toThrow('"a" is not a DNS record');
  });
});
