import { Key, NEWLINE, RETURN } from './keys.js';

const ERASE_SEQUENCE = [Key.backspace, 0x20, Key.backspace];

/** Removes a kernel's echo of typed keys from its output. */
export class EchoFilter {
  readonly savedFields = ['expected', 'editable'];
  private expected: number[] = [];
  /** How many keys the current line has, all of which can still be erased. */
  private editable = 0;

  expect(keys: Uint8Array): void {
    for (const key of keys) this.expected.push(...this.echoOf(key === RETURN ? NEWLINE : key));
  }

  /**
   * Returns `output` without the expected echo. An unexpected byte means that the kernel does not echo, unless
   * `mayInterleave` says that other processes may be printing between the keys.
   */
  remove(output: Uint8Array, mayInterleave: boolean): Uint8Array {
    if (this.expected.length === 0) return output;
    return output.filter((byte) => {
      const next = this.expected.at(0);
      if (byte === next) this.expected.shift();
      else if (byte !== RETURN || next !== NEWLINE) {
        if (!mayInterleave) this.forget();
        return true;
      }
      return false;
    });
  }

  forget(): void {
    this.expected = [];
  }

  private echoOf(key: number): number[] {
    switch (key) {
      case 0:
      case Key.listProcesses:
        return [];
      case Key.killLine:
        return this.erase(this.editable);
      case Key.backspace:
      case Key.delete:
        return this.erase(Math.min(1, this.editable));
      default:
        this.editable = key === NEWLINE || key === Key.endOfFile ? 0 : this.editable + 1;
        return [key];
    }
  }

  private erase(count: number): number[] {
    this.editable -= count;
    return Array.from({ length: count }, () => ERASE_SEQUENCE).flat();
  }
}
