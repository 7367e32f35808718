// Runs guests against sockets that the tests open on loopback. No test asks the host's resolver.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { execa } from 'execa';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import * as core from '../../dist/core/index.js';
import { boot, test } from '../../dist/index.js';
import { parseCommandLine } from '../../dist/qemu/command-line.js';
import { networkOfLine } from '../../dist/qemu/network-options.js';
import { buildGuest } from '../emulator/cpu/riscv/bare.js';
import { undeclaredFields } from '../emulator/machine/saved-fields.js';
import { assignment, standInToolchain, tinyTree, verdictsOf } from '../grader/support.js';
import { cli, folder, has, inProject } from '../support/host.js';

async function newSocket(port = 0) {
  const socket = createSocket('udp4');
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  return Object.assign(socket, { port: socket.address().port });
}

async function freePort() {
  const socket = await newSocket();
  await once(socket.close(), 'close');
  return socket.port;
}

/** The guest greets this socket's port, and then serves. The server answers late, and so ends the guest. */
const server = await newSocket();
const greetings: string[] = [];
server.unref().on('message', async (data, from) => {
  greetings.push(`${data}`);
  await delay(200);
  server.send('quit', from.port, from.address);
});

let [greeter, asker] = ['', ''];
beforeAll(() => {
  greeter = buildGuest('e1000', { SERVE: server.port });
  asker = buildGuest('e1000', { SERVE: 0, ASKS: 1 });
});

/** Sends a datagram to a port until the guest sends it back, and returns the port that the answer came from. */
async function echoThrough(port: number) {
  const client = await newSocket();
  const timer = setInterval(() => client.send('are you there', port, '127.0.0.1'), 50);
  onTestFinished(() => clearInterval(timer));
  const [data, from] = await once(client, 'message');
  clearInterval(timer);
  client.send('quit', port, '127.0.0.1', () => client.close());
  return [`${data}`, from.port];
}

describe('a scripted run', () => {
  it('waits for a late reply from the host, though the guest has no timer', async () => {
    const result = await boot({ kernel: greeter, network: true });
    expect(result).toMatchObject({ outcome: 'finished', output: 'quit\npassed\n', notices: [] });
    expect(greetings.splice(0)).toEqual(['hello']);
  });

  it('times out on a restricted network, and sends the host nothing', async () => {
    const result = await boot({ kernel: greeter, network: { restrict: true } });
    expect(result).toMatchObject({
      outcome: 'timeout',
      notices: [expect.stringContaining('xv6 boot --net allows it')],
    });
    expect(greetings).toEqual([]);
  });

  it('answers DNS from records, or else from the resolver', async () => {
    const ask = async (network) => (await boot({ kernel: asker, network })).output.split('\n')[0];
    const resolve = vi.fn(() => delay(100, ['192.0.2.66']));
    expect(await ask({ resolve, dns: { 'xv6.test': '192.0.2.65' } })).toBe('address ends in A');
    expect(await ask({ resolve, restrict: true })).toBe('no address');
    expect(resolve).not.toHaveBeenCalled();
    expect(await ask({ resolve })).toBe('address ends in B');
    expect(resolve.mock.calls).toEqual([['xv6.test']]);
    expect(await ask({ resolve: () => Promise.reject(new Error('down')) })).toBe('no address');
  });

  it('forwards a port, and frees it at the end', async () => {
    const port = await freePort();
    const resolve = () => new Promise<string[]>(() => undefined);
    const running = boot({ kernel: asker, network: { forward: [`${port}:2000`], resolve } });
    expect(await echoThrough(port)).toEqual(['are you there', port]);
    expect((await running).outcome).toBe('finished');
    (await newSocket(port)).close();
  });

  it('refuses a port that is in use, a file that is not a capture, and the built-in kernel', async () => {
    const pcap = folder({ 'fs.img': 'precious' })('fs.img');
    await expect(boot({ kernel: greeter, network: { forward: [`${server.port}:7`] } })).rejects.toThrow('is in use');
    await expect(boot({ kernel: greeter, network: { pcap } })).rejects.toThrow('is not a pcap file');
    expect(readFileSync(pcap, 'utf8')).toBe('precious');
    await expect(boot({ network: true })).rejects.toThrow('--net is for a real kernel');
  });

  it('takes flags, and fails if a ping gets no answer', async () => {
    const at = folder();
    const flags = ['--dns', 'xv6.test=192.0.2.67', '--pcap', at('a.pcap'), '--ping', '10.0.2.15'];
    const { stdout, stderr, exitCode } = await cli(['boot', '--kernel', asker, ...flags]);
    expect([stdout, exitCode]).toEqual(['address ends in C\npassed\n', 1]);
    expect(stderr).toContain("10.0.2.15 did not answer the gateway's ping");
    expect(readFileSync(at('a.pcap')).includes('\x03xv6\x04test')).toBe(true);
  });
});

describe('xv6/core', () => {
  const network = {
    ping: true,
    send: [
      { port: 7, text: 'one', at: 0.5 },
      { port: 7, text: 'quit', at: 2 },
    ],
  };

  it('has a closed network, whose gateway pings', async () => {
    const result = await core.boot({ kernel: readFileSync(greeter), network });
    expect(result).toMatchObject({ outcome: 'finished', pingAnswered: true, output: 'one\nquit\npassed\n' });
    expect(result.notices.at(-1)).toMatch(/^10.0.2.15 answered the gateway's ping in 0.\d\d ms/);
    expect(greetings).toEqual([]);
  });

  it('saves the card and the network in snapshots', async () => {
    const frames: string[][] = [[], []];
    const [first, second] = await Promise.all(
      frames.map((seen) => {
        const onCapture = (bytes) => void seen.push(Buffer.from(bytes).toString('hex'));
        return core.createMachine({ kernel: readFileSync(greeter), network: { ...network, onCapture } });
      }),
    );
    function runTo(machine, time: number) {
      for (let event; machine.now < time && event?.kind !== 'halt';)
        if ((event = machine.run(time)).kind === 'idle') machine.skipTo(Math.min(event.until, time));
      return [machine.now, machine.instructions, `${Buffer.from(machine.serial.takeOutput())}`];
    }
    // At this moment a datagram waits for ARP, and the guest has yet to read the request.
    runTo(first, 0.5e9 + 2);
    expect(undeclaredFields(first)).toEqual([]);
    second.restore(first.snapshot());
    frames.forEach((seen) => seen.splice(0));
    const [expected, found] = [first, second].map((machine) => runTo(machine, 5e9));
    expect([found, frames[1], found[2]]).toEqual([expected, frames[0], 'one\nquit\npassed\n']);
    const plain = await core.createMachine({ kernel: readFileSync(greeter) });
    expect(() => plain.restore(first.snapshot())).toThrow('and a network');
  });
});

describe('xv6-qemu', () => {
  const networkOf = (text: string) => networkOfLine(parseCommandLine(text.split(' ')));

  it.each([
    '-netdev user,id=n,hostfwd=udp::5-:6,hostfwd=udp::7-:8 -object filter-dump,id=n,netdev=n,file=a -device e1000,netdev=n,bus=pcie.0',
    '-nic user,id=n,model=e1000,hostfwd=udp::5-:6,hostfwd=udp::7-:8 -object filter-dump,id=d,netdev=n,file=a',
    '-net user,hostfwd=udp::5-:6 -net nic,model=e1000 -redir udp:7::8 -net dump,file=a',
  ])('reads %s', (text) =>
    expect(networkOf(text)).toEqual({
      ...{ cards: [{ isConnected: true }], forward: ['udp::5-:6', 'udp::7-:8'] },
      ...{ pcap: 'a', restrict: false, warnings: [] },
    }),
  );

  it('runs without a second network and TCP, and says so', () => {
    const user = '-netdev user,id=a,restrict=on,hostfwd=tcp::5-:6 -device e1000,netdev=a';
    const tap = '-netdev tap,id=b,ifname=tap0 -device e1000,netdev=b';
    expect(networkOf(`${user} ${tap}`)).toMatchObject({
      ...{ cards: [{ isConnected: true }, { isConnected: false }], forward: [], restrict: true },
      warnings: [expect.stringContaining('no TCP'), expect.stringContaining('card 2')],
    });
    expect(() => networkOf(tap)).toThrow('no tap network');
    expect(() => networkOf('-device e1000,netdev=x')).toThrow('no -netdev has the id x');
    expect(['-net none', '-nic none', '-netdev user,id=a'].map(networkOf)).toEqual([undefined, undefined, undefined]);
  });

  it('wakes an idle guest for a forwarded datagram, and takes records from XV6_DNS', async () => {
    const [port, at] = [await freePort(), folder()];
    function run(kernel: string, env = {}) {
      const options = `-netdev user,id=n,hostfwd=udp::${port}-:7 -object filter-dump,id=d,netdev=n,file=a.pcap -device e1000,netdev=n`;
      const process = execa(inProject('bin/qemu.js'), ['-kernel', kernel, ...options.split(' ')], { cwd: at(), env });
      onTestFinished(() => void process.kill('SIGKILL'));
      return process;
    }
    expect((await run(asker, { XV6_DNS: 'xv6.test=192.0.2.68' })).stdout).toBe('address ends in D\npassed');
    const running = run(buildGuest('e1000', { SERVE: 0 }));
    expect(await echoThrough(port)).toEqual(['are you there', port]);
    expect((await running).stdout).toMatch(/there\nquit\npassed$/);
    expect(readFileSync(at('a.pcap')).includes('are you there')).toBe(true);
  });
});

describe.runIf(has('make'))('a tree', () => {
  const toolchain = standInToolchain();
  const treeWith = async (kernel: string) => folder({ ...(await tinyTree()), 'kernel/elf': readFileSync(kernel) });

  it("is graded on the assignment's network, which reaches nothing of the host", async () => {
    const send = [{ port: 7, text: 'quit', at: 1.5 }];
    const tests = {
      closed: { run: 'x', network: { send, ping: true, forward: [`${await freePort()}:9`] }, match: '^quit$' },
      silent: { run: 'x', match: 'quit' },
      'no ping': { run: 'x', network: { send, ping: '10.0.2.16' } },
    };
    const staff = folder({ 'xv6.json': assignment(tests, { network: { pcap: 'packets' }, cpus: 1 }) });
    const report = await test({ spec: staff('xv6.json'), dir: (await treeWith(greeter))(), toolchain, jobs: 1 });
    expect(verdictsOf(report)).toEqual({ closed: 'passed', silent: 'timeout', 'no ping': 'wrong-output' });
    expect(greetings).toEqual([]);
    const [submission] = readdirSync(staff('packets'));
    expect(readFileSync(staff(`packets/${submission}/silent.pcap`)).includes('hello')).toBe(true);
  });

  it.each([
    [{ dsn: {} }, 'there is no key "dsn"'],
    [{ echo: [0] }, '"echo" must be'],
    [{ dns: { a: 'b' } }, /xv6.json:2.*the DNS record for a has "b"/],
  ])('has the network %j of its assignment refused', async (network, message) => {
    const spec = folder({ 'xv6.json': assignment({ a: { run: 'x' } }, { network }) })('xv6.json');
    await expect(test({ spec })).rejects.toThrow(message);
  });
});
