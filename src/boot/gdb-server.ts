import { once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { Debugger } from '../debug/debugger.js';
import { Stub } from '../debug/stub.js';
import type { Machine } from '../emulator/machine/machine.js';
import { InputError } from '../errors.js';
import type { Platform } from './platforms.js';
import type { Ending } from './session.js';

/** Whoever connects commands the guest and its disk, so no other host may. */
const LOOPBACK = '127.0.0.1';

export interface GdbRequest {
  /** 0 for any that is free. */
  readonly port: number;
  /** Whether the guest waits at its first instruction. */
  readonly isHeld: boolean;
  readonly notice: (text: string) => void;
  readonly signal?: AbortSignal;
}

/** Lets one gdb at a time at a board, for as long as `work` runs it. */
export async function withGdb<T extends Ending>(
  board: Machine,
  platform: Platform,
  { port, isHeld, notice, signal }: GdbRequest,
  work: () => Promise<T>,
): Promise<T> {
  const machine = new Debugger(board, await platform.loadCpuView());
  const release = (): void => machine.resume({ running: machine.cpus, breakpoints: [], watchpoints: [] });
  if (!isHeld) release();

  let client: { socket: Socket; stub: Stub } | undefined;
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => undefined);
    if (client) return void socket.destroy();
    const stub = new Stub(machine, {
      write: (text) => void socket.write(text, 'latin1'),
      kill() {
        board.halt({ outcome: 'finished', reason: 'gdb has turned the machine off.' });
        release();
        socket.end();
      },
    });
    client = { socket, stub };
    socket.on('data', (bytes) => stub.line.receive(bytes.toString('latin1')));
    socket.on('close', () => {
      stub.close();
      client = undefined;
    });
  });
  await once(server.listen(port, LOOPBACK), 'listening').catch(({ code, message }: NodeJS.ErrnoException) => {
    throw code === 'EADDRINUSE'
      ? new InputError(`port ${port} is in use`, 'Quit the machine that has it, or choose another port.')
      : new InputError(`cannot listen on port ${port}: ${message}`, 'Choose a port from 1024 to 65535.');
  });

  try {
    const address = `${LOOPBACK}:${(server.address() as AddressInfo).port}`;
    notice(`${isHeld ? 'waiting' : 'listening'} for gdb: target remote ${address}`);
    const ending = await work();
    if (client && ending.outcome === 'panic') {
      notice('the machine has stopped for good. Look at it in gdb, then continue or quit.');
      machine.stopForGood();
      while (client && machine.isStopped && !signal?.aborted) await machine.wait();
    }
    if (!machine.isStopped) client?.stub.reportExit(Number(!['finished', 'quit'].includes(ending.outcome)));
    return ending;
  } finally {
    server.close();
    client?.socket.destroySoon();
  }
}
