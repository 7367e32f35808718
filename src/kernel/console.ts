import { concat, fromByteString } from '../bytes.js';
import { Key, NEWLINE, RETURN } from '../session/keys.js';
import { Channel, type Result, untilDone } from './waiting.js';

/** A longer line is handed over in pieces, and what was handed over can no longer be edited. */
const MAX_EDITED_BYTES = 0x10000;

export interface ConsoleHooks {
  readerWaits(): void;
  listProcesses(): string;
  wrote(bytes: number): void;
}

/** xv6's console, with no limit on what may be typed ahead. */
export class Console {
  private output: Uint8Array[] = [];
  private editing: number[] = [];
  /** The input that is ready to be read. A read takes from one piece only, and an empty piece is an end of file. */
  private readonly ready: Uint8Array[] = [];
  private readonly hasInput = new Channel('reads the console');

  constructor(private readonly hooks: ConsoleHooks) {}

  readonly stream = {
    read: (length: number, deliver: (bytes: Uint8Array) => number): Result =>
      untilDone(this.hasInput, () => {
        if (length === 0) return 0;
        const piece = this.ready.shift();
        if (!piece) return void this.hooks.readerWaits();
        const count = deliver(piece.subarray(0, length));
        if (count < piece.length) this.ready.unshift(piece.subarray(count));
        return count;
      }),
    write: (bytes: Uint8Array): number => {
      this.output.push(bytes);
      this.hooks.wrote(bytes.length);
      return bytes.length;
    },
  };

  print(text: string): void {
    this.output.push(fromByteString(text));
  }

  takeOutput(): Uint8Array {
    const bytes = concat(this.output);
    this.output = [];
    return bytes;
  }

  feed(bytes: Uint8Array): void {
    this.ready.push(bytes);
    this.hasInput.wakeAll();
  }

  type(keys: Uint8Array, echo: boolean): void {
    for (const key of keys) {
      const shown = this.press(key === RETURN ? NEWLINE : key);
      if (echo || key === Key.listProcesses) this.print(shown);
    }
    // A reader that finds no whole line will say again that it waits.
    this.hasInput.wakeAll();
  }

  /** Handles one key, and returns its echo. */
  private press(key: number): string {
    switch (key) {
      case 0:
        return '';
      case Key.listProcesses:
        return this.hooks.listProcesses();
      case Key.killLine:
        return '\b \b'.repeat(this.editing.splice(0).length);
      case Key.backspace:
      case Key.delete:
        return '\b \b'.repeat(this.editing.splice(-1).length);
      case Key.endOfFile:
        if (this.editing.length > 0) this.commit();
        this.commit();
        return '';
      default:
        if (this.editing.push(key) === MAX_EDITED_BYTES || key === NEWLINE) this.commit();
        return String.fromCharCode(key);
    }
  }

  private commit(): void {
    this.ready.push(Uint8Array.from(this.editing));
    this.editing = [];
  }
}
