import type { ByteString } from '../bytes.js';

/** The prompt of every stock shell. */
const USUAL_PROMPT = '$ ';
const PLAUSIBLE_PROMPT = /[$#>%] ?$/;

/** Says whether the console's output ends in a shell's prompt. It knows the usual prompt, and can learn one more. */
export class PromptDetector {
  readonly savedFields = ['learned'];
  /** The guest's own prompt, once the detector's owner has learned it. */
  learned?: ByteString = undefined;

  /** No more than this many bytes at the end of the output can be a prompt. */
  get maxLength(): number {
    return Math.max(this.learned?.length ?? 0, USUAL_PROMPT.length);
  }

  /** Returns the prompt that `output` ends in, if it ends in one. */
  promptAtEnd(output: ByteString): ByteString | undefined {
    return [this.learned, USUAL_PROMPT].find((prompt) => prompt !== undefined && output.endsWith(prompt));
  }

  /** Works like `promptAtEnd`, but until a prompt has been learned it accepts any ending that shells commonly use. */
  guessAtEnd(output: ByteString): ByteString | undefined {
    return this.learned === undefined ? PLAUSIBLE_PROMPT.exec(output)?.[0] : this.promptAtEnd(output);
  }
}
