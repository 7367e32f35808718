// Carries gdb's remote protocol over TCP.
import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import type { AttachGdb } from '../core/real-kernel.js';
import { InputError } from '../errors.js';
import { printable } from '../text.js';

/** A client controls the guest and its disk, so only this host may connect. */
const LOOPBACK = '127.0.0.1';
const MAX_PORT = 65535;

/**
 * Returns a function that serves gdb on `port`, or on any free port if that is 0. `isHeld` affects only the wording of
 * the notice that names the port.
 */
export function listenForGdb(port: number, isHeld: boolean): AttachGdb {
  if (!(Number.isInteger(port) && port >= 0 && port <= MAX_PORT))
    throw new InputError(`--gdb cannot be ${printable(String(port)) || 'empty'}`, `Give a port from 0 to ${MAX_PORT}.`);
  return async (gdb, notice) => {
    const server = createServer({ noDelay: true }, (socket) => {
      socket.on('error', () => undefined);
      const stub = gdb.connect({ write: (bytes) => void socket.write(bytes), close: () => socket.destroySoon() });
      if (stub) socket.on('data', stub.write).on('close', stub.close);
      else socket.destroy();
    });
    await once(server.listen(port, LOOPBACK), 'listening').catch(({ code, message }: NodeJS.ErrnoException) => {
      throw code === 'EADDRINUSE'
        ? new InputError(`port ${port} is in use`, 'Quit the machine that has it, or choose another port.')
        : new InputError(`cannot listen on port ${port}: ${message}`, 'Choose a port from 1024 to 65535.');
    });
    const address = `${LOOPBACK}:${(server.address() as AddressInfo).port}`;
    notice(`${isHeld ? 'waiting' : 'listening'} for gdb: target remote ${address}`);
    return () => void server.close();
  };
}
