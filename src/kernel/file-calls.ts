import { words } from '../bytes.js';
import { lookUp } from '../fs/directory.js';
import type { Place } from '../fs/file-system.js';
import { InodeType } from '../fs/format.js';
import type { Inode } from '../fs/inode.js';
import { BAD_ARGUMENT, type Call, required, type Syscall } from './call.js';
import { openInode } from './open-file.js';
import { createPipe } from './pipe.js';
import { Cost } from './system.js';
import { FAILED } from './waiting.js';

const Mode = { readOnly: 0, writeOnly: 1, readWrite: 2, create: 0x200, truncate: 0x400 };
const ROOT_DEVICE = 1;
const PIPE_ENDS_BYTES = 8;
const MAJOR_NUMBERS = 10;

const succeeded = (done: unknown): number => (done ? 0 : FAILED);

/** Creates an inode, and reports a full disk. Returns undefined if the name is taken, or the disk is full. */
function create({ system }: Call, place: Place, type: number, major?: number, minor?: number): Inode | undefined {
  const { fs } = system;
  const inode = fs.create(place, type, major, minor);
  if (!inode && !lookUp(place.directory, place.name) && (fs.countFreeInodes() === 0 || fs.disk.countFree() < 2))
    system.reportFullDisk();
  return inode;
}

function findOrCreateFile(call: Call, place: Place): Inode {
  const inode = required(create(call, place, InodeType.file) ?? lookUp(place.directory, place.name));
  const isDeviceTaken = inode.type === InodeType.device && call.system.target.kernel.opensDevicesByKind;
  if (inode.type !== InodeType.file && !isDeviceTaken) throw BAD_ARGUMENT;
  return inode;
}

const existing = (call: Call, index: number): Inode =>
  required(call.system.fs.find(call.path(index), call.process.cwd));

/** Encodes a `struct stat`. In the wide form, type and nlink share a word, and the size takes two. */
const statOf = ({ type, number, links, size }: Inode, isWide: boolean): Uint8Array =>
  isWide ? words(ROOT_DEVICE, number, type | (links << 16), 0, size, 0) : words(type, ROOT_DEVICE, number, links, size);

export const FILE_CALLS = {
  open(call) {
    const { hasTruncate, opensDevicesByKind } = call.system.target.kernel;
    const mode = call.int(1);
    const inode = mode & Mode.create ? findOrCreateFile(call, call.place(0)) : existing(call, 0);
    if (inode.isDirectory && mode !== Mode.readOnly) return FAILED;
    if (opensDevicesByKind && inode.type === InodeType.device && inode.major >>> 0 >= MAJOR_NUMBERS) return FAILED;
    const stream = openInode(
      call.system,
      inode,
      !(mode & Mode.writeOnly),
      (mode & (Mode.writeOnly | Mode.readWrite)) !== 0,
    );
    const fd = call.system.install(call.process, stream);
    if (fd !== FAILED && hasTruncate && mode & Mode.truncate && inode.type === InodeType.file) inode.truncate();
    return fd;
  },

  read(call) {
    const { stream } = call.file(0);
    const length = call.int(2);
    const address = call.buffer(1, length);
    return required(stream.read)(Math.max(0, length), (bytes) => {
      call.system.charge(bytes.length * Cost.byteCopied);
      return call.copyOut(address, bytes);
    });
  },

  write(call) {
    const write = required(call.file(0).stream.write);
    const length = call.int(2);
    const bytes = call.copyIn(call.buffer(1, length), length);
    call.system.charge(bytes.length * Cost.byteCopied);
    return write(bytes, length);
  },

  close(call) {
    call.file(0);
    call.system.close(call.process, call.int(0));
    return 0;
  },

  dup: (call) => call.system.share(call.process, call.file(0)),

  fstat(call) {
    const stat = statOf(required(call.file(0).stream.inode), call.system.target.kernel.hasWideStat);
    return succeeded(call.copyOut(call.buffer(1, stat.length), stat) === stat.length);
  },

  pipe(call) {
    const { system, process } = call;
    const address = call.buffer(0, PIPE_ENDS_BYTES);
    if (!system.frames.reserve(1)) return FAILED;
    const fds = createPipe(system.target, () => system.frames.reserve(-1)).map((end) => system.install(process, end));
    if (!fds.includes(FAILED) && call.copyOut(address, words(...fds)) === PIPE_ENDS_BYTES) return 0;
    for (const fd of fds) if (fd !== FAILED) system.close(process, fd);
    return FAILED;
  },

  link: (call) => succeeded(call.system.fs.link(call.place(1), existing(call, 0))),
  unlink: (call) => succeeded(call.system.fs.unlink(call.place(0))),
  mkdir: (call) => succeeded(create(call, call.place(0), InodeType.directory)),
  mknod: (call) => succeeded(create(call, call.place(0), InodeType.device, call.int(1), call.int(2))),

  chdir(call) {
    const { system, process } = call;
    const directory = existing(call, 0);
    if (!directory.isDirectory) return FAILED;
    system.fs.hold(directory);
    system.fs.release(process.cwd);
    process.cwd = directory;
    return 0;
  },
} satisfies Record<string, Syscall>;
