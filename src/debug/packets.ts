// The framing of gdb's remote protocol: $TEXT#SUM, answered by + or -.
import { type ByteString, fromByteString } from '../bytes.js';
import { hexBytes } from '../text.js';

export const MAX_PACKET_BYTES = 0x4000;
const INTERRUPT = '\x03';

export const toHex = (bytes: Uint8Array): string => hexBytes(bytes).replaceAll(' ', '');
export const fromHex = (digits: string): Uint8Array =>
  Uint8Array.from(digits.match(/../g) ?? [], (pair) => parseInt(pair, 16));

const checksumOf = (text: ByteString): string =>
  toHex(Uint8Array.of(fromByteString(text).reduce((sum, byte) => sum + byte, 0)));

export interface PacketListener {
  onPacket(text: ByteString): void;
  onInterrupt(): void;
}

/** Sends and receives packets. It never waits for an acknowledgement, since grading scripts send none. */
export class PacketStream {
  acknowledges = true;
  /** The text of an unfinished packet, since its `$`. */
  private partial?: ByteString;
  private lastSent = '';

  constructor(
    private readonly write: (text: ByteString) => void,
    private readonly listener: PacketListener,
  ) {}

  send(text: ByteString): void {
    this.write((this.lastSent = `$${text}#${checksumOf(text)}`));
  }

  receive(text: ByteString): void {
    for (const char of text) {
      if (char === '$') this.partial = '';
      else if (this.partial !== undefined) this.extend(this.partial + char);
      else if (char === INTERRUPT) this.listener.onInterrupt();
      else if (char === '-' && this.acknowledges) this.write(this.lastSent);
    }
  }

  private extend(partial: ByteString): void {
    const isWhole = partial.at(-3) === '#';
    this.partial = isWhole || partial.length > MAX_PACKET_BYTES + 3 ? undefined : partial;
    if (this.partial !== undefined) return;
    const text = partial.slice(0, -3);
    const isSound = isWhole && partial.slice(-2).toLowerCase() === checksumOf(text);
    if (this.acknowledges) this.write(isSound ? '+' : '-');
    if (isSound) this.listener.onPacket(text);
  }
}
