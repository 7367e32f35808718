// Runs a driver of our own on both boards and both engines. QEMU's network is restricted, so nothing can leave it.
import { readFileSync } from 'node:fs';
import { execaSync } from 'execa';
import { beforeAll, describe, expect, it } from 'vitest';
import { boot } from '../../dist/index.js';
import { buildGuest as forVirt } from '../emulator/cpu/riscv/bare.js';
import { buildGuest as forPc } from '../emulator/cpu/x86/pc.js';
import { folder, has } from '../support/host.js';

describe.each([
  ['virt', forVirt, has('qemu-system-riscv64')],
  ['pc', forPc, has('qemu-system-i386')],
])('the e1000 on %s', (_board, build, hasQemu) => {
  const at = folder();
  let kernel: string;
  let ours: Awaited<ReturnType<typeof boot>>;
  const runOn = (engine, file = engine) =>
    boot({ engine, kernel, memory: 128, timeout: 15, network: { restrict: true, pcap: at(file) } });
  const packetsIn = (file: string) => execaSync('tcpdump', ['-nt', '-r', '-'], { inputFile: at(file) }).stdout;

  beforeAll(async () => {
    kernel = build('e1000');
    ours = await runOn('builtin');
  });

  it('passes the checks of the driver', () => {
    expect(ours.output.match(/.*WRONG.*/g) ?? []).toEqual([]);
    expect(ours).toMatchObject({ outcome: 'finished', output: expect.stringContaining('\npassed\n') });
  });

  it('repeats exactly, with the same pcap file', async () => {
    expect(await runOn('builtin', 'again')).toEqual(ours);
    expect(readFileSync(at('again'))).toEqual(readFileSync(at('builtin')));
  });

  it.runIf(hasQemu && has('tcpdump'))('is as on QEMU, also in what tcpdump reads', async () => {
    expect((await runOn('qemu')).output).toBe(ours.output);
    // QEMU pads its ARP packets before they are captured.
    const withoutPadding = (text: string) => text.replace(/^(ARP.*), length \d+$/gm, '$1');
    expect(withoutPadding(packetsIn('builtin'))).toBe(withoutPadding(packetsIn('qemu')));
    expect(packetsIn('builtin')).toContain('ARP, Request who-has 10.0.2.15 tell 10.0.2.2');
  });
});
