// An e1000 and its network on a plain array of RAM, with a driver that a test works by hand.
import { Clock } from '../../dist/emulator/devices/clock.js';
import { E1000 } from '../../dist/emulator/devices/e1000/e1000.js';
import { Reg } from '../../dist/emulator/devices/e1000/registers.js';
import { resolveNetwork } from '../../dist/net/options.js';
import { UserNetwork } from '../../dist/net/user-network.js';

export const MAC = Buffer.from('525400123456', 'hex');
export const [TX_RING, RX_RING, RING_SIZE, RAM_BYTES] = [0x1000, 0x2000, 8, 0x2_0000];
const [TX_BUFFER, RX_BUFFERS] = [0x4000, 0x1_0000];
export const [ME, GATEWAY] = ['10.0.2.15', '10.0.2.2'];

export const hex = (text: string) => Buffer.from(text.replaceAll(' ', ''), 'hex');
export const u16 = (...values: number[]) => Buffer.from(Uint16Array.from(values).buffer).swap16();
const address = (text: string) => Buffer.from(text.split('.').map(Number));

/** Returns the Internet checksum by its definition, which is the sum of the words modulo 65,535. */
export const checksum = (bytes: Uint8Array) =>
  (0xffff - (bytes.reduce((sum, byte, i) => sum + (i % 2 ? byte : byte * 256), 0) % 0xffff)) % 0xffff;

export const ethernet = (type: number, ...parts: Uint8Array[]) => Buffer.concat([MAC, MAC, u16(type), ...parts]);
export const ARP_REPLY = ethernet(0x806, hex('0001 0800 0604 0002'), MAC, address(ME), MAC, address(GATEWAY));

export function ip(to: string, protocol: number, payload: Uint8Array, fragment = 0) {
  const header = Buffer.concat([
    u16(0x4500, 20 + payload.length, 7, fragment, 0x4000 | protocol, 0),
    address(ME),
    address(to),
  ]);
  header.writeUInt16BE(checksum(header), 10);
  return ethernet(0x800, header, payload);
}

export const udp = (to: string, port: number, data: Uint8Array | string, from = 2000) =>
  ip(to, 17, Buffer.concat([u16(from, port, 8 + data.length, 0), Buffer.from(data)]));

export class Bench {
  ram = Buffer.alloc(RAM_BYTES);
  clock = new Clock();
  notices = new Set<string>();
  network: UserNetwork;
  card: E1000;
  private nextRx = 0;

  constructor(options = {}) {
    const contains = (at: number, length: number) => at >= 0 && at + length <= RAM_BYTES;
    const view = (at: number, length: number) => {
      if (!contains(at, length)) throw new Error(`the card reached outside RAM, at ${at}`);
      return new Uint8Array(this.ram.buffer, at, length);
    };
    const dma = { contains, read: view, mapForWrite: (at: number, length: number) => [view(at, length)] };
    const noticeOnce = (text: string) => void this.notices.add(text);
    this.network = new UserNetwork(resolveNetwork(options), this.clock, noticeOnce);
    const wiring = { clock: this.clock, dma, noticeOnce, onEmptyPoll() {}, onTraffic() {} };
    this.card = new E1000(wiring as never, MAC, this.network);
    this.card.pci.store(4, 2, 7);
    for (let i = 0; i < RING_SIZE; i++) this.ram.writeUInt32LE(RX_BUFFERS + 2048 * i, RX_RING + 16 * i);
    this.set({ TDBAL: TX_RING, TDLEN: 16 * RING_SIZE, TCTL: 2 });
    this.set({ RDBAL: RX_RING, RDLEN: 16 * RING_SIZE, RDT: RING_SIZE - 1, RCTL: 0x400_8002 });
  }

  get(name: string) {
    return this.card.load(4 * Reg[name]);
  }

  set(values: Record<string, number>) {
    for (const [name, value] of Object.entries(values)) this.card.store(4 * Reg[name], 4, value >>> 0);
  }

  pass(time: number) {
    this.clock.now += time;
    this.clock.runDueAlarms();
  }

  /** Sends a frame with a legacy descriptor. `fields` are that descriptor's CSO, CMD, STA and CSS. */
  send(frame: Uint8Array, fields = [0, 9, 0, 0]) {
    const tail = this.get('TDT');
    this.ram.set(frame, TX_BUFFER);
    this.ram.writeBigUInt64LE(BigInt(TX_BUFFER), TX_RING + 16 * tail);
    this.ram.set([frame.length, frame.length >> 8, ...fields], TX_RING + 16 * tail + 8);
    this.set({ TDT: (tail + 1) % RING_SIZE });
    this.pass(1e6);
    return this;
  }

  /** Takes every frame that the card has, or gets as descriptors come free. */
  receive() {
    const frames: Buffer[] = [];
    for (let i = this.nextRx; this.ram[RX_RING + 16 * i + 12] & 1; i = this.nextRx = (i + 1) % RING_SIZE) {
      const start = RX_BUFFERS + 2048 * i;
      frames.push(Buffer.from(this.ram.subarray(start, start + this.ram.readUInt16LE(RX_RING + 16 * i + 8))));
      this.ram[RX_RING + 16 * i + 12] = 0;
      this.set({ RDT: i });
    }
    return frames;
  }
}
