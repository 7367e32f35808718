// Checks what the manual asks of the e1000 where QEMU is no oracle, and what a careless driver can do with it.
import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { Reg } from '../../dist/emulator/devices/e1000/registers.js';
import { restoreState, saveState } from '../../dist/emulator/state.js';
import { Random } from '../support/random.js';
import { ARP_REPLY, Bench, checksum, ethernet, GATEWAY, RAM_BYTES, RX_RING, TX_RING, udp } from './bench.js';

function inLoopback() {
  const bench = new Bench();
  bench.set({ MDIC: 0x420_5140 });
  return bench;
}
const FRAME = ethernet(0x88b5, Buffer.from(Array.from({ length: 70 }, (_, i) => i)));

describe('the e1000', () => {
  it('keeps a burst that is larger than its ring, and frames that come while its receiver is off', () => {
    const bench = new Bench({ echo: true }).send(ARP_REPLY);
    bench.set({ RCTL: 0 });
    for (let i = 0; i < 257; i++) bench.send(udp(GATEWAY, 7, [i, i >> 8] as never));
    expect(bench.receive()).toEqual([]);
    bench.set({ RCTL: 0x400_0002 });
    expect(bench.receive().map((frame) => frame.readUInt16LE(42))).toEqual([...Array(257).keys()]);
  });

  it('counts a frame that loops back to a full ring as missed', () => {
    const bench = inLoopback();
    for (let i = 0; i < 9; i++) bench.send(FRAME);
    expect([bench.get('MPC'), bench.get('MPC'), bench.get('ICR') & 0x40]).toEqual([2, 0, 0x40]);
  });

  it('forgets its set-up at a reset, and reloads its address', () => {
    const bench = new Bench();
    bench.set({ RAL: 1, IMS: 1, ICS: 1 });
    expect(bench.card.pci.isInterrupting).toBe(true);
    bench.set({ CTRL: 1 << 26 });
    expect(['RAL', 'IMS', 'RCTL', 'TDLEN'].map((name) => bench.get(name))).toEqual([0x12005452, 0, 0, 0]);
    expect([bench.card.pci.isInterrupting, bench.card.pci.isBusMaster]).toEqual([false, true]);
  });

  it('is reached through its I/O ports too', () => {
    const bench = new Bench();
    const ports = bench.card.pci.description.bars[1].device;
    ports.store(0, 4, 4 * Reg.IMS);
    ports.store(4, 4, 0x84);
    expect([ports.load(4, 4), bench.get('IMS')]).toEqual([0x84, 0x84]);
  });

  it('pads a short frame only with PSP', () => {
    const bench = new Bench();
    const lengths = [];
    bench.network.onFrame = ({ length }) => lengths.push(length);
    bench.send(ethernet(0x88b5)).set({ TCTL: 0xa });
    bench.send(ethernet(0x88b5)).send(FRAME);
    expect(lengths).toEqual([14, 60, 84]);
  });

  it('stores the check sequence without SECRC, and inserts the checksum of a legacy descriptor', () => {
    const bench = inLoopback();
    bench.set({ RCTL: 2 });
    const [plain, summed] = bench
      .send(FRAME)
      .send(Buffer.from(FRAME).fill(0, 30, 32), [30, 0xd, 0, 20])
      .receive();
    expect(plain).toEqual(Buffer.concat([FRAME, gzipSync(FRAME).subarray(-8, -4)]));
    expect(checksum(summed.subarray(20, -4))).toBe(0);
  });

  it('keeps interrupts as far apart as ITR says', () => {
    const bench = new Bench();
    bench.set({ ITR: 4000, IMS: 1, ICS: 1, ICR: 1 });
    bench.set({ ICS: 1 });
    const levels = [4000 * 256 - 1, 1].map((time) => (bench.pass(time), bench.card.pci.isInterrupting));
    expect(levels).toEqual([false, true]);
  });

  it('says why it cannot send, and sends once it is bus master', () => {
    const bench = inLoopback();
    bench.card.pci.store(4, 2, 3);
    expect(bench.send(FRAME).receive()).toEqual([]);
    bench.card.pci.store(4, 2, 7);
    expect(bench.receive()).toEqual([FRAME]);
    bench.set({ TDBAH: 1 });
    bench.send(FRAME);
    expect([...bench.notices]).toEqual([
      expect.stringContaining('bus mastering'),
      expect.stringContaining('outside RAM'),
    ]);
  });

  it('needs guest time for a huge ring, and goes round it once for a tail that is out of range', () => {
    const bench = new Bench();
    bench.set({ TDLEN: 0x1_0000, TDT: 0xffff });
    expect(bench.get('TDH')).toBe(400);
    while (bench.clock.nextAlarm < Infinity) bench.pass(bench.clock.nextAlarm - bench.clock.now);
    expect([bench.get('TDH'), bench.get('ICR'), Math.round(bench.clock.now / 1e6)]).toEqual([0, 2, 19]);
  });

  it('survives random registers and descriptors, and goes on alike from a snapshot', () => {
    const random = new Random(16);
    const names = Object.keys(Reg).filter((name) => name !== 'CTRL');
    const someAddress = () => random.pick([0, RAM_BYTES - 9, RAM_BYTES, TX_RING, RX_RING, random.below(RAM_BYTES)]);
    function randomStep(): (bench: Bench) => unknown {
      const [kind, word, name] = [random.below(10), random.edgyWord(), random.pick(names)];
      const [index, ring, buffer] = [random.below(10), random.pick([TX_RING, RX_RING]), someAddress()];
      const descriptor = Uint32Array.of(buffer, +random.oneIn(20), random.word() & ~random.pick([0, 0xff00]), word);
      const pointer = random.pick(['TDT', 'TDT', 'RDT', 'RDT', 'TDH', 'RDH']);
      if (kind < 4) return (bench) => bench.ram.set(new Uint8Array(descriptor.buffer), ring + 16 * index);
      if (kind < 7) return (bench) => bench.set({ [pointer]: index });
      if (kind < 8) return (bench) => bench.set({ [name]: /BAL/.test(name) ? buffer : word });
      if (kind < 9) return (bench) => bench.card.store(word % 0x2_0000, 1 << (index % 3), bench.card.load(buffer));
      return (bench) => bench.pass(word % 3e6);
    }
    let frames = 0;
    for (let round = 0; round < 100; round++) {
      const [first, second] = [new Bench(), new Bench()];
      if (round % 2) first.set({ MDIC: 0x420_5140, RCTL: random.word() | 0x1a, CTRL: 1 << 30 });
      for (let i = 0; i < 60; i++) randomStep()(first);
      restoreState(second.card, saveState(first.card));
      restoreState(second.clock, saveState(first.clock));
      second.ram.set(first.ram);
      for (let i = 0; i < 60; i++) [first, second].forEach(randomStep());
      expect(second.ram.equals(first.ram)).toBe(true);
      expect([second.get('ICR'), second.get('TDH'), second.get('RDH')]).toEqual(
        ['ICR', 'TDH', 'RDH'].map((name) => first.get(name)),
      );
      frames += first.get('TPT') + first.get('TPR');
    }
    expect(frames).toBeGreaterThan(300);
  });
});
