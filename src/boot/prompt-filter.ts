import { concat, startsWith, utf8 } from '../bytes.js';

const USUAL_PROMPT = utf8('$ ');
/** A guest that prints this much before it reads anything is not just starting up, and its output is shown. */
const MAX_BOOT_BYTES = 4096;
/** A background job may print this much between a prompt and the moment when we learn of the shell's read. */
const MAX_BYTES_AFTER_PROMPT = 1024;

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
  /** The machine tells which reads are the shell's, so a prompt can be found amid other output. */
  private knowsShell = false;

  get hasPrompted(): boolean {
    return this.prompt !== undefined;
  }

  /** Returns what can be shown now. */
  push(bytes: Uint8Array): Uint8Array {
    if (bytes.length === 0) return bytes;
    const all = concat([this.held, bytes]);
    const keep = this.prompt ? Math.max(this.prompt.length, USUAL_PROMPT.length) : MAX_BOOT_BYTES;
    const lastLine = this.prompt || all.length > keep ? all.lastIndexOf(0x0a) + 1 : 0;
    const cut = Math.min(Math.max(lastLine, all.length - keep), this.lastStartIn(all) ?? Infinity);
    this.held = all.subarray(cut);
    return all.subarray(0, cut);
  }

  /** Call it when the guest reads. If that is at a prompt, the prompt is dropped. */
  takePrompt(isShell: boolean): boolean {
    this.knowsShell ||= isShell;
    if (!this.prompt) {
      this.prompt = this.held.subarray(this.held.lastIndexOf(0x0a) + 1);
      this.held = new Uint8Array();
      return true;
    }
    const found = [this.prompt, USUAL_PROMPT].find((prompt) => endsWith(this.held, prompt));
    if (found) this.held = this.held.subarray(0, this.held.length - found.length);
    else if (isShell) this.dropScattered(this.prompt);
    return isShell || found !== undefined;
  }

  release(): Uint8Array {
    const { held } = this;
    this.held = new Uint8Array();
    return held;
  }

  /** Where the prompt's first byte last occurs, if that is near the end. */
  private lastStartIn(bytes: Uint8Array): number | undefined {
    const at = this.knowsShell && this.prompt?.length ? bytes.lastIndexOf(this.prompt[0]) : -1;
    return at >= Math.max(0, bytes.length - MAX_BYTES_AFTER_PROMPT) ? at : undefined;
  }

  /** Processes share the console byte by byte, so a background job's output may follow the prompt, or split it. */
  private dropScattered(prompt: Uint8Array): void {
    const start = this.lastStartIn(this.held) ?? Infinity;
    let matched = 0;
    const rest = this.held.filter((byte, at) => at < start || byte !== prompt[matched] || !++matched);
    if (matched === prompt.length) this.held = rest;
  }
}
