import { basename } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { concat, fromUtf8 } from '../bytes.js';
import { INSTRUCTIONS_PER_SECOND } from '../emulator/devices/clock.js';
import { InputError } from '../errors.js';
import { readInput } from '../host/files.js';
import { type Observers, type SyscallObserver, TRACE_KINDS, type TraceKind } from '../introspect/observers.js';
import { type Profile, Profiler } from '../introspect/profile.js';
import { type Entry, MAX_INPUT_BYTES } from '../mkfs/entry.js';
import { fileEntry, hostEntries } from '../mkfs/host-entries.js';
import type { Guest } from '../session/guest.js';
import type { Target, TargetName } from '../targets/index.js';
import { printable } from '../text.js';
import { isCSource } from '../toolchain/sources.js';
import type { Additions } from './additions.js';
import type { Input } from './line-source.js';
import { type Ending, Session } from './session.js';

/** A scripted guest can fault in a loop. */
const MAX_NOTICES = 100;
const MAX_TRACE_LINES = 1_000_000;
const MAX_COLLECTED_BYTES = 64 * 2 ** 20;

/** What `boot` and `run` both take. */
export interface GuestOptions {
  target?: TargetName;
  /** Files, folders and C sources to put in the image for this run only. */
  add?: readonly string[];
  /** For C sources: see `BuildOptions`. */
  toolchain?: string;
  input?: Input;
  /** The input comes from a person: it is delivered as it arrives, and sleeps take real time. */
  interactive?: boolean;
  /** In seconds of guest time. Default: 30, or 300 for a real kernel, or no limit if interactive. */
  timeout?: number;
  /** Gets the output as it comes, and then the result has none. The guest waits for a promise that it returns. */
  onOutput?: (bytes: Uint8Array) => void | Promise<void>;
  /** Gets each notice as it comes, and then the result has none. */
  onNotice?: (text: string) => void;
  /** Gets each system call. It changes nothing in the run. QEMU cannot tell of them. */
  onSyscall?: SyscallObserver;
  /** What to trace. `exec` needs the built-in kernel. */
  trace?: readonly TraceKind[];
  /** Gets each line of the trace as it comes, and then the result has none. */
  onTrace?: (line: string) => void;
  /** Count instructions by function. */
  profile?: boolean;
  signal?: AbortSignal;
}

export interface GuestResult extends Ending {
  target: TargetName;
  /** The first 64 MiB, read as UTF-8. */
  output: string;
  /** Compiler warnings, and why programs were killed or refused. */
  notices: string[];
  /** After a panic, a timeout or a deadlock: the cause and backtraces, as far as symbols tell them. */
  explanation?: string;
  /** The first million lines, if a trace was asked for. */
  trace?: string[];
  profile?: Profile;
  guestSeconds: number;
  /** QEMU does not count them. */
  instructions?: number;
  /** The writes that a real kernel made to its disk, on the built-in machine. */
  diskWrites?: number;
}

export type Driver = (session: Session, operation: Operation) => Promise<Ending>;

/** One run of any machine: its files, its limits and its result. */
export class Operation {
  readonly observers: Observers;
  private readonly timeout: number;
  private readonly output: Uint8Array[] = [];
  private readonly notices: string[] = [];

  constructor(
    readonly target: Target,
    private readonly options: GuestOptions,
    defaultTimeout: number,
  ) {
    this.timeout = options.timeout ?? (options.interactive ? Infinity : defaultTimeout);
    if (!(this.timeout > 0))
      throw new InputError(`the timeout cannot be ${this.timeout}`, 'Give a number of seconds above 0.');
    const { onSyscall, trace, profile } = options;
    const stray = trace?.find((kind) => !TRACE_KINDS.includes(kind));
    if (stray !== undefined)
      throw new InputError(`--trace cannot be ${printable(stray)}`, `Use ${TRACE_KINDS.join(' or ')}.`);
    this.observers = { onSyscall, trace, profiler: profile ? new Profiler() : undefined };
  }

  readonly notice = (text: string): void =>
    this.options.onNotice ? this.options.onNotice(text) : void this.notices.push(text);

  /** A C source as its program; any other file as it is. */
  async loadFile(path: string): Promise<Entry> {
    if (!isCSource(path)) return fileEntry(path, basename(path), await readInput(path, MAX_INPUT_BYTES));
    const { Workshop } = await import('../toolchain/workshop.js');
    const { name, bytes, warnings } = await Workshop.use(this.target, this.options.toolchain, (workshop) =>
      workshop.buildProgram(path),
    );
    if (warnings) this.notice(warnings);
    return fileEntry(path, name, bytes);
  }

  async addFiles(additions: Additions): Promise<void> {
    for (const path of this.options.add ?? []) {
      for await (const entry of isCSource(path) ? [await this.loadFile(path)] : hostEntries(path)) additions.add(entry);
    }
  }

  async drive(machine: Guest, driver: Driver): Promise<GuestResult> {
    const { options, target } = this;
    let [collected, noticed] = [0, 0];
    const collect = (bytes: Uint8Array): void => {
      if (collected < MAX_COLLECTED_BYTES) this.output.push(bytes.subarray(0, MAX_COLLECTED_BYTES - collected));
      collected += bytes.length;
    };
    const trace: string[] = [];
    const { onTrace = (line) => void (trace.length < MAX_TRACE_LINES && trace.push(line)) } = options;
    const session = new Session(machine, {
      timeout: this.timeout,
      signal: options.signal,
      onOutput: options.onOutput ?? collect,
      onNotice: (describe, isTrace) => {
        if (isTrace) onTrace(describe());
        else if (options.interactive || ++noticed <= MAX_NOTICES) this.notice(describe());
        else if (noticed === MAX_NOTICES + 1) this.notice(`that makes ${MAX_NOTICES} notices; no more are shown.`);
      },
    });

    const ending = await session.drive(() => driver(session, this));
    const { now, instructions } = machine;
    const output = fromUtf8(concat(this.output));
    const { outcome, reason } = ending;
    const explanation =
      ['panic', 'timeout', 'deadlock'].includes(outcome) && machine.explain?.(outcome === 'panic' ? reason : undefined);
    const { profiler } = this.observers;
    return {
      ...ending,
      ...(explanation && { explanation }),
      ...(options.trace && { trace }),
      ...(profiler && { profile: profiler.profile }),
      target: target.name,
      output,
      notices: this.notices,
      guestSeconds: now / INSTRUCTIONS_PER_SECOND,
      instructions,
    };
  }
}

/** Translated code marks its rare paths. V8 before 13 reads those marks only under a flag, which later ones may drop. */
export function enableBranchHints(): void {
  if (parseInt(process.versions.v8) < 13) setFlagsFromString('--experimental-wasm-branch-hinting');
}
