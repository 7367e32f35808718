export const print = (text: string): void => void process.stdout.write(text);

export const printJson = (value: unknown): void => print(`${JSON.stringify(value, null, 2)}\n`);

/** Progress and diagnostics. */
export const say = (text: string): void => void process.stderr.write(`xv6: ${text}\n`);
