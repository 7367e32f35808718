export const print = (text: string): void => void process.stdout.write(text);

/** Writes bytes to stdout, and resolves once the stream has accepted them. */
export const printBytes = (bytes: Uint8Array): Promise<void> =>
  new Promise((resolve) => process.stdout.write(bytes, () => resolve()));

export const printJson = (value: unknown): void => print(`${JSON.stringify(value, null, 2)}\n`);

/** Prints progress or a diagnostic on stderr. */
export const say = (text: string): void => void process.stderr.write(`xv6: ${text}\n`);
