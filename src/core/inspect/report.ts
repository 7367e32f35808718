import { type ByteString, guestText, hostText } from '../../bytes.js';
import { ElfFile } from '../../elf/elf-file.js';
import { targetOfElf } from '../../elf/target-mark.js';
import { exec, type Loaded } from '../../exec/exec.js';
import type { StackSlot } from '../../exec/image.js';
import { type Obstacle, obstaclesToRunning } from '../../exec/obstacles.js';
import type { Refusal } from '../../exec/refusal.js';
import { maxFileBytes } from '../../fs/format.js';
import { getTarget, type Target, type TargetName } from '../../targets/index.js';
import { counted, grouped } from '../../text.js';
import { type Area, areasOf, withPermissions } from './areas.js';
import { missingInstructions } from './instructions.js';
import { type ElfTables, tablesOf } from './tables.js';

export interface LoadedReport {
  loads: true;
  sp: number;
  /** argc and argv, on a target that passes them in registers. */
  registers?: { a0: number; a1: number };
  size: number;
  entry: number;
  /** The arguments as the program sees them. For a script, the interpreter comes first. */
  argv: string[];
  /** What lies below the stack pointer, from address 0 up. */
  areas: Area[];
  /** What exec put on the stack, from the stack pointer up. */
  stack: StackSlot[];
}

export interface InspectReport extends ElfTables {
  file: string;
  bytes: number;
  target: TargetName;
  exec: LoadedReport | Refusal;
  /** Reasons why the program would not run, which exec does not look for. */
  obstacles: Obstacle[];
  warnings: string[];
}

export interface InspectRequest {
  readonly file: string;
  readonly bytes: Uint8Array;
  /** The file's path in an image. */
  readonly name: ByteString;
  readonly target?: TargetName;
  readonly argv?: readonly string[];
  readonly readInterpreter: (path: ByteString) => Uint8Array | undefined;
}

export function examine({ file, bytes, name, argv, readInterpreter, ...options }: InspectRequest): InspectReport {
  const target = getTarget(options.target ?? targetOfElf(bytes));
  const result = exec({
    target,
    path: name,
    argv: argv?.length ? argv.map(guestText) : [name],
    readFile: (path) => (path === name || path === `/${name}` ? bytes : readInterpreter(path)),
  });
  const elf = ElfFile.parse(bytes);
  const limit = maxFileBytes(target.disk);
  const tooLarge = `no image can hold it as it is: it has ${counted(bytes.length, 'byte')}, and the largest file has ${grouped(limit)}`;
  return {
    file,
    bytes: bytes.length,
    target: target.name,
    ...tablesOf(elf),
    exec: result.loads ? describeLoaded(result, target) : result,
    obstacles: obstaclesToRunning(result.loads ? result.file : bytes, target),
    warnings: [...(bytes.length > limit ? [tooLarge] : []), ...missingInstructions(elf, target)],
  };
}

function describeLoaded({ image, file, argv }: Loaded, target: Target): LoadedReport {
  const { sp, registers, size, entry } = image;
  const stack = image.stack.map((slot) => (slot.role === 'string' ? { ...slot, text: hostText(slot.text) } : slot));
  const areas = areasOf(image, ElfFile.parse(file)).map((area) =>
    target.memory.hasPermissions ? withPermissions(area, image) : area,
  );
  return { loads: true, sp, ...(registers && { registers }), size, entry, argv: argv.map(hostText), areas, stack };
}
