import { hostClock } from '../boot/engines.js';
import { chooseHardware } from '../boot/hardware.js';
import { type KernelFile, readKernel } from '../boot/kernel-file.js';
import { chunksOf } from '../boot/line-source.js';
import { driveLive } from '../boot/live.js';
import { enableBranchHints, type GuestOptions, type GuestResult, Operation } from '../boot/operation.js';
import { InputError } from '../errors.js';
import { MAX_IMAGE_BYTES } from '../fs/format.js';
import { PrivateDisk } from '../host/private-disk.js';
import { NEWLINE } from '../session/keys.js';
import { printable } from '../text.js';
import type { CommandLine } from './command-line.js';
import { SerialMachine } from './serial-machine.js';
import { SharedDisk } from './shared-disk.js';

const SEE_HELP = 'xv6-qemu -help lists the options.';
const FLAG_NAMES = { cpus: '-smp', memory: '-m', seed: '-seed' };

/**
 * Runs what a QEMU command line asks for, until `input` ends. Guest time follows the host's clock as QEMU's does,
 * since scripts written for it mix the guest's ticks with their own sleeps.
 */
export async function standIn(line: CommandLine, options: GuestOptions): Promise<GuestResult> {
  const { gdbPort: port, isHeld = false } = line;
  if (isHeld && port === undefined) throw new InputError('-S waits for gdb, which has no port', 'Add -gdb tcp::PORT.');
  const kernel = await findKernel(line);
  const { platform } = kernel;
  const hardware = chooseHardware(line, kernel, FLAG_NAMES);
  const path = findDisk(line, kernel);
  const open = (file: string): Promise<PrivateDisk | SharedDisk> =>
    line.isSnapshot ? PrivateDisk.open(file, MAX_IMAGE_BYTES) : SharedDisk.open(file);
  const drive = path === undefined ? undefined : await open(path);
  try {
    enableBranchHints();
    const board = await platform.makeBoard({
      ...hardware,
      kernel: kernel.image,
      drive,
      writesThrough: true,
      clock: hostClock(),
    });
    const operation = new Operation(kernel.target, { ...options, interactive: true }, Infinity);
    const run = (): Promise<GuestResult> =>
      operation.drive(new SerialMachine(board), (session) => driveLive(session, chunksOf(options.input ?? ''), 'keys'));
    if (port === undefined) return await run();
    const { withGdb } = await import('../boot/gdb-server.js');
    // MIT's grader gives up on the port after 2 s, and tries again only after a line of output.
    const notice = options.onNotice ?? (() => void options.onOutput?.(Uint8Array.of(NEWLINE)));
    return await withGdb(board, platform, { port, isHeld, notice, signal: options.signal }, run);
  } finally {
    await drive?.close();
  }
}

const machineFor = ({ target }: KernelFile): CommandLine['machine'] =>
  target.architecture.name === 'riscv64' ? 'virt' : 'pc';

async function findKernel({ kernel: given, machine, drives }: CommandLine): Promise<KernelFile> {
  const path = given ?? drives.find(({ index }) => index === 0)?.path;
  if (path === undefined)
    throw new InputError('there is nothing to boot', `Give -kernel, or a first disk. ${SEE_HELP}`);
  const kernel = await readKernel(path);
  if (machine && machine !== machineFor(kernel))
    throw new InputError(`${kernel.label} is not for the machine ${machine}`, `Use -machine ${machineFor(kernel)}.`);
  return kernel;
}

/** The one disk that is not booted from. */
function findDisk({ drives, virtioDrive, kernel: kernelPath }: CommandLine, kernel: KernelFile): string | undefined {
  const isVirt = machineFor(kernel) === 'virt';
  const booted = kernelPath === undefined ? drives.find(({ index }) => index === 0) : undefined;
  const disk = drives.find(({ id, index }) => (isVirt ? id !== undefined && id === virtioDrive : index === 1));
  if (virtioDrive !== undefined && !(isVirt && disk)) {
    throw isVirt
      ? new InputError(`no -drive has the id ${printable(virtioDrive)}`, SEE_HELP)
      : new InputError('the machine pc has no virtio-blk-device', 'Give the disk with -hdb.');
  }
  const stray = drives.find((drive) => drive !== disk && drive !== booted);
  if (!stray) return disk?.path;
  throw new InputError(
    `the machine has no place for the disk ${printable(stray.path)}`,
    isVirt
      ? 'It has one disk, which -device virtio-blk-device,drive=ID names.'
      : 'It boots from -kernel or from index 0, and has one more disk, at index 1.',
  );
}
