import type { KernelFile } from '../core/kernel-file.js';
import type { Halt } from '../emulator/events.js';
import type { CpuPlace } from '../session/console-monitor.js';
import type { Packages, Qemu } from './find.js';

export interface QemuRequest {
  /** The kernel. All paths are absolute, so that QEMU mistakes none for a protocol or an option. */
  readonly kernel: KernelFile & { readonly path: string; readonly bytes: Uint8Array };
  /** The disk image. If it `isShared`, QEMU only reads the file. */
  readonly disk?: { readonly path: string; readonly isShared: boolean };
  readonly cpus: number;
  readonly memoryBytes: number;
  readonly hasVga?: boolean;
  /** The flags for more devices, such as a network card. */
  readonly devices?: readonly string[];
  /** A file that QEMU may write its log to. */
  readonly log: string;
}

/** Returns the `-drive` options for a disk. Nothing is flushed, since the file is a copy or is never written. */
export const driveOptions = ({ path, isShared }: NonNullable<QemuRequest['disk']>): string =>
  `file=${path.replaceAll(',', ',,')},format=raw,cache=unsafe${isShared ? ',snapshot=on,file.locking=off' : ''}`;

/** How to run one kind of machine on QEMU. */
export interface QemuModel {
  readonly program: string;
  readonly packages: Packages;
  /**
   * Returns the flags for the hardware, and gives notice of any workaround. Throws if this QEMU cannot run the kernel.
   */
  flags(request: QemuRequest, qemu: Qemu, notice: (text: string) => void): string[] | Promise<string[]>;
  /** Works out how the guest ended the run, from QEMU's exit code and its log. */
  haltOf(code: number, log: string): Halt;
  /** Returns the monitor command that prints a register of the 16550. */
  readUart(register: number): string;
  /** Reads one CPU's part of `info registers -a`. */
  cpuActivity(registers: string): CpuPlace;
}
