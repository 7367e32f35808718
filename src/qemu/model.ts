import type { Halt } from '../emulator/events.js';
import type { CpuActivity } from '../emulator/machine/machine.js';
import type { KernelFacts } from '../session/console-monitor.js';
import type { Packages, Qemu } from './find.js';

export interface QemuRequest {
  /** Paths are absolute, so that QEMU takes none for a protocol or an option. */
  readonly kernel: KernelFacts & { readonly path: string; readonly label: string; readonly isBootDisk: boolean };
  /** A shared file is only read. */
  readonly disk?: { readonly path: string; readonly isShared: boolean };
  readonly cpus: number;
  readonly memoryBytes: number;
  /** A file that QEMU may write its log to. */
  readonly log: string;
}

/** The options of `-drive` that name a disk. Nothing is flushed, as the file is a copy or is never written. */
export const driveOptions = ({ path, isShared }: NonNullable<QemuRequest['disk']>): string =>
  `file=${path.replaceAll(',', ',,')},format=raw,cache=unsafe${isShared ? ',snapshot=on,file.locking=off' : ''}`;

/** How QEMU plays one kind of computer. */
export interface QemuModel {
  readonly program: string;
  readonly packages: Packages;
  /** The flags for the hardware. It throws if this QEMU cannot run the kernel, and tells of what it works round. */
  flags(request: QemuRequest, qemu: Qemu, notice: (text: string) => void): string[];
  /** How the guest ended the run, from QEMU's exit code and its log. */
  haltOf(code: number, log: string): Halt;
  /** The monitor's command that prints a register of the 16550. */
  readUart(register: number): string;
  /** Reads one CPU's part of `info registers -a`. */
  cpuActivity(registers: string): CpuActivity;
}
