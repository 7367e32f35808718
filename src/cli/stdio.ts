import { fileError } from '../host/files.js';

const CTRL_A = 0x01;
const QUIT_KEYS = [0x78, 0x58];
const MONITOR_KEY = 0x63;

export async function* standardInput(): AsyncGenerator<Uint8Array> {
  try {
    yield* process.stdin;
  } catch (error) {
    throw fileError('read', 'standard input', error);
  }
}

/** A terminal's keys, which end at Ctrl-A x. Ctrl-A twice is one Ctrl-A. Ctrl-A c is QEMU's way to its monitor. */
export async function* keysUntilQuit(onMonitor?: () => void): AsyncGenerator<Uint8Array> {
  let isEscaped = false;
  // The stream must outlive this loop, or the terminal could not be restored through it.
  for await (const chunk of process.stdin.iterator({ destroyOnReturn: false })) {
    const keys: number[] = [];
    for (const key of chunk as Uint8Array) {
      if (isEscaped && QUIT_KEYS.includes(key)) return;
      if (isEscaped && key === MONITOR_KEY && onMonitor) onMonitor();
      else if (isEscaped || key !== CTRL_A) keys.push(key);
      isEscaped = !isEscaped && key === CTRL_A;
    }
    yield Uint8Array.from(keys);
  }
}

/** Has the terminal in raw mode during `work`, and restores it however that ends. */
export async function inRawMode<T>(work: () => Promise<T>): Promise<T> {
  const { stdin } = process;
  // After a hangup there is no terminal left to restore.
  stdin.on('error', () => undefined);
  stdin.setRawMode(true);
  try {
    return await work();
  } finally {
    stdin.setRawMode(false);
  }
}
