import { fileError } from '../host/file-errors.js';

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

/**
 * Yields a terminal's keys until Ctrl-A x. As in QEMU, Ctrl-A twice sends one Ctrl-A, and Ctrl-A c asks for the
 * monitor.
 */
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

/** Puts the terminal in raw mode, runs `work`, and restores the terminal even if `work` throws. */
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
