import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { MILLISECOND } from '../emulator/devices/clock.js';
import { HostError } from '../errors.js';
import { fileError } from '../host/files.js';
import type { PrivateDisk } from '../host/private-disk.js';
import { ImagePrograms } from '../introspect/image-programs.js';
import { KernelObserver } from '../introspect/kernel-observer.js';
import type { Observers } from '../introspect/observers.js';
import { BoardMachine } from '../session/board-machine.js';
import type { Guest } from '../session/guest.js';
import { programOf } from '../session/real-machine.js';
import type { Target } from '../targets/index.js';
import type { Engine, Hardware } from './hardware.js';
import type { KernelFile } from './kernel-file.js';
import { enableBranchHints } from './operation.js';
import type { PowerSwitch } from './power-cut.js';
import type { Ending } from './session.js';

export interface EngineRequest extends Hardware {
  readonly kernel: KernelFile;
  readonly disk?: PrivateDisk;
  /** Counts the built-in machine's writes to `disk`, and may cut its power. */
  readonly power: PowerSwitch;
  /** Whether `disk` must hold the guest's writes afterwards. */
  readonly keepsWrites: boolean;
  readonly target: Target;
  readonly observers: Observers;
  /** Whether guest time must keep pace with the clock. */
  readonly isLive: boolean;
  readonly notice: (text: string) => void;
  readonly signal?: AbortSignal;
}

/** Has a machine for as long as `work` takes. */
type WithMachine = <T extends Ending>(request: EngineRequest, work: (machine: Guest) => Promise<T>) => Promise<T>;

/** Guest time that starts now, and keeps pace with the host's. */
export function hostClock(): () => number {
  const started = performance.now();
  return () => Math.round((performance.now() - started) * MILLISECOND);
}

const withBoard: WithMachine = async (request, work) => {
  const { kernel, disk, power, cpus, memoryBytes, seed, isLive, gdb: port } = request;
  enableBranchHints();
  const clock = isLive ? hostClock() : undefined;
  const board = await kernel.platform.makeBoard({
    kernel: kernel.image,
    drive: disk,
    writesThrough: true,
    cpus,
    memoryBytes,
    seed,
    clock,
  });
  if (board.disk) power.connect(board.disk);
  const observer = new KernelObserver(
    board,
    programOf(kernel),
    request.target,
    new ImagePrograms(disk),
    request.observers,
  );
  const machine = new BoardMachine(board, kernel, observer);
  if (port === undefined) return work(machine);
  const { withGdb } = await import('./gdb-server.js');
  return withGdb(board, kernel.platform, { ...request, port, isHeld: true }, () => work(machine));
};

const withQemu: WithMachine = async (request, work) => {
  const { kernel, disk, keepsWrites } = request;
  const [model, { findQemu, howToInstall }, { QemuMachine }] = await Promise.all([
    kernel.platform.loadQemuModel(),
    import('../qemu/find.js'),
    import('../qemu/machine.js'),
  ]);
  const qemu = await findQemu(model.program);
  if (!qemu)
    throw new HostError(
      `${model.program} is not installed`,
      `${howToInstall(model.packages)} Or leave out --engine qemu.`,
    );

  const folder = await mkdtemp(join(resolve(tmpdir()), 'xv6-')).catch((error: unknown) => {
    throw fileError('make a folder in', tmpdir(), error);
  });
  try {
    // QEMU keeps an overlay of its own on a file that it only reads, and throws that away.
    const isShared = disk?.isUntouched === true && !keepsWrites;
    const file = disk && { path: isShared ? resolve(disk.path) : join(folder, 'disk'), isShared };
    if (file && !isShared) await disk.saveAs(file.path);
    const files = { disk: file, log: join(folder, 'log') };
    const machine = await QemuMachine.start(qemu, model, { ...request, ...files }, folder, request.notice);
    const result = await work(machine).finally(() => machine.stop());
    if (file && keepsWrites) await disk.copyFrom(file.path);
    return result;
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
};

export const WITH_MACHINE: Record<Engine, WithMachine> = { builtin: withBoard, qemu: withQemu };
