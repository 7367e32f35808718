export const print = (text: string): void => void process.stdout.write(text);

/** Resolves once stdout has taken the bytes. */
export const printBytes = (bytes: Uint8Array): Promise<void> =>
  new Promise((resolve) => process.stdout.write(bytes, () => resolve()));

export const printJson = (value: unknown): void => print(`${JSON.stringify(value, null, 2)}\n`);

/** Progress and diagnostics. */
export const say = (text: string): void => void process.stderr.write(`xv6: ${text}\n`);
