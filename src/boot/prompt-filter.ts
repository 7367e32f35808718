import { concat, startsWith, utf8 } from '../bytes.js';

const USUAL_PROMPT = utf8('$ ');
/** A guest that prints this much before it reads anything is not just starting up, and its output is shown. */
const MAX_BOOT_BYTES = 4096;

const endsWith = (bytes: Uint8Array, suffix: Uint8Array): boolean =>
  bytes.length >= suffix.length && startsWith(bytes.subarray(bytes.length - suffix.length), suffix);

/**
 * Takes the boot messages and the shell's prompts out of the console's output. The prompt is the unfinished line
 * before the first read of the console; "$ " always counts as one.
 */
export class PromptFilter {
  private prompt?: Uint8Array;
  /** Output that may yet turn out to be a prompt. */
  private held: Uint8Array = new Uint8Array();

  /** Returns what can be shown now. */
  push(bytes: Uint8Array): Uint8Array {
    if (bytes.length === 0) return bytes;
    const all = concat([this.held, bytes]);
    const keep = this.prompt ? Math.max(this.prompt.length, USUAL_PROMPT.length) : MAX_BOOT_BYTES;
    const lastLine = this.prompt || all.length > keep ? all.lastIndexOf(0x0a) + 1 : 0;
    const cut = Math.max(lastLine, all.length - keep);
    this.held = all.subarray(cut);
    return all.subarray(0, cut);
  }

  /** Call it when the guest reads. If that is at a prompt, the prompt is dropped. */
  takePrompt(): boolean {
    if (!this.prompt) {
      this.prompt = this.held.subarray(this.held.lastIndexOf(0x0a) + 1);
      this.held = new Uint8Array();
      return true;
    }
    const found = [this.prompt, USUAL_PROMPT].find((prompt) => endsWith(this.held, prompt));
    if (found) this.held = this.held.subarray(0, this.held.length - found.length);
    return found !== undefined;
  }

  release(): Uint8Array {
    const { held } = this;
    this.held = new Uint8Array();
    return held;
  }
}
