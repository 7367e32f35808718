// The functions of `xv6/core`. None of them changes the arrays that it is given.
import { guestText, hostText, padded } from '../bytes.js';
import type { GdbServer } from '../debug/server.js';
import { targetOfElf } from '../elf/target-mark.js';
import { memoryDrive, SECTOR_BYTES } from '../emulator/devices/drive.js';
import type { Machine } from '../emulator/machine/machine.js';
import { InputError } from '../errors.js';
import type { FileLayout } from '../fs/format.js';
import { mount } from '../fs/mount.js';
import { type Entry, filePath } from '../fs/pack/entry.js';
import { pack } from '../fs/pack/pack.js';
import type { NetworkOptions } from '../net/options.js';
import { type GuestResult, SCREEN_OPTIONS, type ShellOptions } from '../session/options.js';
import { getTarget, type TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { bootBuiltIn, prepareToSave } from './built-in.js';
import { chooseHardware, type MachineSize } from './hardware.js';
import { examine, type InspectReport } from './inspect/report.js';
import type { DiskImage } from './kernel-disk.js';
import { parseKernel } from './kernel-file.js';
import type { CaptureOption, CoreNetworkOptions } from './network.js';
import { bootOnMachine, chooseNetwork, makeNetwork, type PowerOptions, prepareKernel } from './real-kernel.js';

/** Maps each path in an image to the file's contents. A name loses a leading "_", as it does in mkfs. */
export type Files = Readonly<Record<string, Uint8Array>>;

export interface MkfsOptions {
  files: Files;
  /** The version of xv6. Default: the target that the first program among the files was built for, or x86. */
  target?: TargetName;
  /** The size of the disk, in blocks. */
  size?: number;
  inodes?: number;
  logBlocks?: number;
  layout?: FileLayout;
  /** Whether to pack ELF files without their symbols and debug information. */
  strip?: boolean;
}

export interface InspectOptions {
  file: Uint8Array;
  /** The program's name. Default: "program". */
  name?: string;
  target?: TargetName;
  /** The arguments, with argv[0]. Default: the name alone. */
  argv?: readonly string[];
  /** The programs among which a script's interpreter is looked for. */
  interpreters?: Files;
}

export interface MachineOptions extends MachineSize {
  /** A kernel's ELF file, or a PC's boot disk. */
  kernel: Uint8Array;
  /** The file system image. */
  image?: Uint8Array;
  /** Gives the machine an e1000 on a closed network. */
  network?: boolean | (NetworkOptions & CaptureOption);
}

export interface BootOptions extends Partial<MachineOptions>, ShellOptions, PowerOptions {
  target?: TargetName;
  layout?: FileLayout;
  /** Gives a real kernel an e1000. Its network is closed, unless the options give it parts of a host. */
  network?: boolean | CoreNetworkOptions;
  /** Files to put in the root of the image for this run only. */
  add?: Files;
  /** Whether the result gets the `image` as the guest left it. */
  save?: boolean;
  /** Holds a real kernel at its first instruction, and is given the server to which a gdb can then be connected. */
  onDebugger?: (server: GdbServer) => void;
}

const IMAGE = 'the image';
const KERNEL = 'the kernel';
const REAL_KERNEL_OPTIONS = ['cpus', 'memory', 'seed', 'crashAfterWrites', 'onDebugger'] as const;

const entriesOf = (files: Files = {}): Entry[] =>
  Object.entries(files).map(([path, bytes]) => ({
    kind: 'file',
    source: path,
    names: filePath(path.split('/').filter(Boolean)),
    bytes,
  }));

/** Packs files into a new image, in their order. */
export async function mkfs(options: MkfsOptions): Promise<{ image: Uint8Array; warnings: string[] }> {
  const { files, size: blocks, layout: fileLayout, inodes, logBlocks, strip } = options;
  const target = getTarget(options.target ?? Object.values(files).map(targetOfElf).find(Boolean));
  const { fs, warnings } = await pack(entriesOf(files), target, { blocks, inodes, logBlocks, strip, fileLayout });
  return { image: fs.disk.bytes, warnings };
}

/** Returns the contents of a file in an image, or undefined if there is no such file. */
export function readFile(image: Uint8Array, path: string, layout?: FileLayout): Uint8Array | undefined {
  const inode = mount(new Uint8Array(image), IMAGE, { asked: layout }).fs.find(guestText(path));
  return inode?.isDirectory ? undefined : inode?.read();
}

/** Explains a file as exec sees it. */
export function inspect({ file, name = 'program', target, argv, interpreters }: InspectOptions): InspectReport {
  const readInterpreter = (path: string): Uint8Array | undefined =>
    Object.entries(interpreters ?? {}).find(([each]) => `/${hostText(path)}`.endsWith(`/${each}`))?.[1];
  return examine({ file: name, bytes: file, name: filePath([name])[0], target, argv, readInterpreter });
}

/** Boots an image on a real kernel, or without one on the built-in kernel. */
export async function boot(options: BootOptions): Promise<GuestResult & { image?: Uint8Array }> {
  const { kernel, save, onDebugger } = options;
  const image = options.image && new Uint8Array(options.image);
  const entries = entriesOf(options.add);
  const hints = { asked: options.layout };
  if (kernel) {
    const disk = image && memoryImage(image);
    const additions = entries.length > 0 ? () => Promise.resolve({ entries, hints }) : undefined;
    const setup = await prepareKernel(parseKernel(kernel, KERNEL, options.target), disk, { ...options, additions });
    const result = await bootOnMachine(setup, options, onDebugger && (async (server) => void onDebugger(server)));
    setup.withdrawAdditions?.();
    return save && disk ? { ...result, image: disk.edit().bytes } : result;
  }

  const device = (['network', ...SCREEN_OPTIONS] as const).find((name) => options[name]);
  const stray = device ?? REAL_KERNEL_OPTIONS.find((name) => options[name] !== undefined);
  if (stray) throw new InputError(`"${printable(stray)}" is for a real kernel`, 'Give the kernel too.');
  if (!image) throw new InputError('there is nothing to boot', 'Give an image, a kernel, or both.');
  const willWrite = save || entries.length > 0;
  const { fs, target } = mount(image, IMAGE, { ...hints, target: options.target, willWrite });
  const run = await bootBuiltIn({ fs, target, add: entries }, options);
  return save ? { ...prepareToSave(run, IMAGE), ...(run.isDiskSound && { image }) } : run.result;
}

/** Makes a machine that has not run yet, for a caller that will run it, save it and restore it. */
export async function createMachine(options: MachineOptions): Promise<Machine> {
  const kernel = parseKernel(options.kernel, KERNEL);
  const drive = options.image && memoryImage(options.image);
  const hardware = chooseHardware(options, kernel);
  const network = await makeNetwork(await chooseNetwork(options.network));
  const { networkCards } = network ?? {};
  const machine = await kernel.platform.makeMachine({ ...hardware, kernel: kernel.image, drive, networkCards });
  if (typeof options.network === 'object') network?.capture(options.network);
  return machine;
}

function memoryImage(contents: Uint8Array): DiskImage {
  const bytes = padded(contents, SECTOR_BYTES);
  return { ...memoryDrive(bytes), label: IMAGE, fileBytes: contents.length, edit: () => ({ bytes }) };
}
