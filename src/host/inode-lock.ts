// A file that is written in place can be reached by names that its path's lock does not cover: a hard link, or a name
// that it was moved to. So its writer also listens on a socket that is named for the inode, and ends with the process.
import { once } from 'node:events';
import { type BigIntStats, constants } from 'node:fs';
import { connect, createServer } from 'node:net';
import { errorCode } from './file-errors.js';

/** These hosts can name a socket without creating a file, which a killed process would leave behind. */
const SOCKET_PREFIX = { linux: '\0', android: '\0', win32: '\\\\.\\pipe\\' }[process.platform as string];
/**
 * Node 20.5 to 20.7 mishandle Linux's abstract sockets, and connecting to one hangs. There only the path's lock is
 * used.
 */
const HAS_SOCKETS = SOCKET_PREFIX === '\0' ? !/^v20\.[5-7]\./.test(process.version) : SOCKET_PREFIX !== undefined;
const O_EXLOCK = 0x20;

/** macOS and the BSDs instead lock a file as they open it, and fail with EAGAIN. Node does not name the flag. */
export const LOCKING_OPEN_FLAGS = SOCKET_PREFIX ? 0 : O_EXLOCK | constants.O_NONBLOCK;

const socketOf = ({ dev, ino }: BigIntStats): string => `${SOCKET_PREFIX}xv6-disk-${dev}-${ino}`;

/**
 * Locks an inode, and returns the function that unlocks it. Throws EADDRINUSE if the lock is taken. The caller must
 * keep the file open meanwhile.
 */
export async function lockInode(file: BigIntStats): Promise<() => void> {
  const server = createServer((socket) => socket.destroy());
  try {
    if (HAS_SOCKETS) await once(server.listen(socketOf(file)), 'listening');
  } catch (error) {
    // Some sandboxes allow no sockets.
    if (errorCode(error) === 'EADDRINUSE') throw error;
  }
  return () => void server.close();
}

export async function isInodeLocked(file: BigIntStats): Promise<boolean> {
  if (!HAS_SOCKETS) return false;
  const socket = connect(socketOf(file));
  try {
    await once(socket, 'connect');
    return true;
  } catch {
    return false;
  } finally {
    socket.destroy();
  }
}
