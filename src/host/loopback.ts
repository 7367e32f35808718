// What a guest's network may use of the host: UDP sockets on 127.0.0.1, and the resolver.
import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { HostError, InputError } from '../errors.js';
import type { LoopbackSocket } from '../net/host-bridge.js';
import { attempt } from './file-errors.js';

const LOOPBACK = '127.0.0.1';
/** The socket must hold a burst of replies while the guest runs. The host may grant less. */
const RECEIVE_BUFFER_BYTES = 2 ** 20;

function cannotListen(port: number, { code, message }: NodeJS.ErrnoException): Error {
  if (code === 'EADDRINUSE' && port !== 0)
    return new InputError(`UDP port ${port} is in use`, 'Quit the machine that has it, or forward another port.');
  if (code === 'EACCES' && port !== 0)
    return new InputError(`only root may listen on UDP port ${port}`, 'Forward a port from 1024 to 65535.');
  return new HostError(
    `cannot open a UDP socket on ${LOOPBACK}: ${message}`,
    'Check that the loopback interface is up.',
  );
}

export function openSocket(
  port: number,
  onDatagram: (port: number, data: Uint8Array) => void,
): Promise<LoopbackSocket> {
  // Node's own look-up of an address waits for the event loop. With this one, a datagram leaves as the guest sends it.
  const socket = createSocket({ type: 'udp4', lookup: (_name, _options, found) => found(null, LOOPBACK, 4) });
  socket.on('message', (data, from) => onDatagram(from.port, data));
  return new Promise((resolve, reject) => {
    let isOpen = false;
    // An error of an open socket loses one datagram, which UDP allows.
    socket.on('error', (error) => isOpen || socket.close(() => reject(cannotListen(port, error))));
    socket.bind({ port, address: LOOPBACK, exclusive: true }, () => {
      isOpen = true;
      attempt(() => socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES));
      resolve({ send: (to, data) => socket.send(data, to, LOOPBACK), close: () => void socket.close() });
    });
  });
}

/** Asks the host for a name's IPv4 addresses, as any of its programs would. */
export const resolve = (name: string): Promise<string[]> =>
  lookup(name, { family: 4, all: true }).then(
    (found) => found.map(({ address }) => address),
    (error: NodeJS.ErrnoException) => (error.code === 'ENOTFOUND' ? [] : Promise.reject(error)),
  );
