import { concat, hostText, toByteString } from '../bytes.js';
import type { ElfFile } from '../elf/elf-file.js';
import { MILLISECOND } from '../emulator/devices/clock.js';
import type { CpuActivity } from '../emulator/machine/machine.js';
import { CONSOLE_BYTES, type ConsoleState, KernelWatcher, type Variable } from '../introspect/kernel-watcher.js';
import { Program } from '../introspect/program.js';
import { hex, printable } from '../text.js';
import { EchoFilter } from './echo.js';
import type { Guest, GuestEvent } from './guest.js';
import { endsTypedLine, Key } from './keys.js';

/** How long nothing must have happened, before we conclude that: */
const Quiet = {
  /** a guest that has never prompted, and is not xv6, would take input. */
  bareGuest: 5 * MILLISECOND,
  /** a prompt is one, where the kernel's memory cannot say. */
  prompt: 30 * MILLISECOND,
  /** keys have arrived, though the console has not counted them all. */
  keys: 100 * MILLISECOND,
  /** a program reads, or a "panic: " line is one, where the kernel's memory cannot say. */
  long: 1000 * MILLISECOND,
} as const;

const ANY_PROMPT = /[$#>%] ?$/;
const USUAL_PROMPT = '$ ';
/** Another CPU may get a few bytes out afterwards, and on x86 some return addresses follow. */
const LAST_WORDS = /panic: .*\r?\n.*$/;
/** How xv6 reports a trap, a line or two before it panics. */
const TRAP_REPORT = /\b(?:sepc=0x|eip )([\da-f]+).*\n.*panic: (?:kernel)?trap/;
const TAIL_BYTES = 4096;

export interface KernelFacts {
  /** A boot disk may hold none. */
  readonly elf?: ElfFile;
  /** It is xv6, so a shell will come, however long that takes. */
  readonly isXv6: boolean;
}

export const programOf = ({ elf }: KernelFacts): Program => Program.of(elf?.bytes ?? new Uint8Array());

/** The guest at one moment. */
export interface Sight {
  readonly now: number;
  /** The contents of `watched`. */
  readonly memory: readonly Uint8Array[];
  /** Whether the serial port holds bytes that the guest has not read. */
  readonly hasUnread: boolean;
  readonly isListening: boolean;
}

/** Keys that were handed over, and that the console is not yet known to have stored. */
interface KeysInFlight {
  readonly count: number;
  readonly editedBefore: number;
  readonly endsLine: boolean;
  /** When the last was sent, or the console last stored one. */
  movedAt: number;
}

/**
 * A real kernel behind a serial line, on any engine. It hands over keys as the kernel has room for them, and tells
 * when a process reads and when the kernel panics: from the kernel's memory if it can, and otherwise from its behaviour.
 */
export abstract class RealMachine implements Guest {
  abstract readonly now: number;
  abstract readonly instructions: number | undefined;
  abstract readonly translationWork: number;
  hasBackgroundJobs?: boolean;

  protected readonly watched: readonly Variable[];
  /** When the guest last printed, took a key or began to read. */
  protected lastActivity = 0;
  private readonly watcher?: KernelWatcher;
  private readonly echo = new EchoFilter();
  private output: Uint8Array[] = [];
  /** The end of the output since keys were last handed over. */
  private tail = '';
  private keys: Uint8Array = new Uint8Array();
  private showsEcho = true;
  private inFlight?: KeysInFlight;
  private console?: ConsoleState;
  /** How the first prompt ended, where it had to be guessed. */
  private prompt?: string;
  /** A read is reported at its second sight, when all that was printed before it has come out. */
  private read: 'none' | 'seen' | 'reported' = 'none';

  constructor(private readonly kernel: KernelFacts) {
    this.watcher = KernelWatcher.of(kernel.elf);
    this.watched = this.watcher?.variables ?? [];
  }

  abstract run(until: number): GuestEvent | Promise<GuestEvent>;
  abstract skipTo(time: number): void;
  protected abstract send(keys: Uint8Array): void;
  protected abstract cpuActivity(): CpuActivity[] | Promise<CpuActivity[]>;

  type(keys: Uint8Array, echo: boolean): void {
    this.keys = concat([this.keys, keys]);
    this.showsEcho = echo;
    this.lastActivity = this.now;
  }

  /** A real console edits whatever it is given. */
  feed(bytes: Uint8Array): void {
    this.type(bytes.length > 0 ? bytes : Uint8Array.of(Key.endOfFile), false);
  }

  takeOutput(): Uint8Array {
    return concat(this.output.splice(0));
  }

  async describeActivity(): Promise<string> {
    const describe = ({ pc, isInUserMode, isWaiting }: CpuActivity, cpu: number): string => {
      if (isInUserMode) return `CPU ${cpu} runs a program at ${hex(pc)}`;
      const place = programOf(this.kernel).describe(pc, isWaiting);
      return `CPU ${cpu} ${isWaiting ? 'waits for an interrupt' : 'is'} ${place}`;
    };
    return (await this.cpuActivity()).map(describe).join('; ');
  }

  explain(panic?: string): string | undefined {
    const pc = panic === undefined ? undefined : TRAP_REPORT.exec(this.tail)?.[1];
    return pc && `the kernel faulted ${programOf(this.kernel).describe(BigInt(`0x${pc}`))}.`;
  }

  /** Takes what the guest has printed. */
  protected hear(bytes: Uint8Array): void {
    if (bytes.length === 0) return;
    this.lastActivity = this.now;
    this.tail = (this.tail + toByteString(bytes.subarray(-TAIL_BYTES))).slice(-TAIL_BYTES);
    this.output.push(this.echo.remove(bytes, this.hasBackgroundJobs === true));
    if (!this.console) this.read = 'none';
  }

  /** When to look again at a guest that stays idle: infinite if that would show nothing new. */
  protected get nextIdleLook(): number {
    const quiet = this.now - this.lastActivity;
    const waits = [MILLISECOND, ...(this.console ? [] : [Quiet.bareGuest, Quiet.prompt])];
    if (this.inFlight || !this.console) waits.push(Quiet.keys);
    if (!this.console || this.endsInPanic) waits.push(Quiet.long);
    return this.lastActivity + (waits.find((wait) => wait > quiet) ?? Infinity);
  }

  /** All that was printed before the sight must have been heard. */
  protected look(sight: Sight): GuestEvent | undefined {
    const { hasPanicked, console, isAboutToKnow } = this.watcher?.inspect(sight.memory) ?? {};
    const hasStoredKeys = console?.edited !== this.console?.edited;
    if (isAboutToKnow || hasStoredKeys) this.lastActivity = sight.now;
    if (hasStoredKeys && this.inFlight) this.inFlight.movedAt = sight.now;
    this.console = console;
    this.hasBackgroundJobs = console?.hasBackgroundJobs ?? this.hasBackgroundJobs;
    const quiet = sight.now - this.lastActivity;

    if (hasPanicked ?? (quiet >= Quiet.long && this.endsInPanic)) {
      const words = [...this.tail.matchAll(/panic: (.*)/g)].at(-1)?.[1];
      return { kind: 'halt', outcome: 'panic', reason: printable(hostText(words ?? 'the kernel gave no reason')) };
    }
    if (this.inFlight && this.haveArrived(this.inFlight, sight)) this.inFlight = undefined;
    if (this.keys.length > 0) return void this.handOver(sight, quiet);
    if (this.inFlight || sight.hasUnread) return undefined;
    return console ? this.knownRead(console, sight.now) : this.guessedRead(sight, quiet);
  }

  /** Keys that edit the line are not counted by the console, so for those only time can tell. */
  private haveArrived({ count, editedBefore, endsLine, movedAt }: KeysInFlight, { now, hasUnread }: Sight): boolean {
    const { console } = this;
    const patience = console ? Quiet.keys : this.hasPrompted ? Quiet.prompt : Quiet.bareGuest;
    if (!hasUnread && now - movedAt >= patience) return true;
    if (!console || (endsLine && console.written !== console.edited)) return false;
    return ((console.edited - editedBefore) | 0) >= count;
  }

  private handOver(sight: Sight, quiet: number): void {
    const { console, inFlight } = this;
    const piece = this.keys.subarray(0, Math.max(0, this.roomForKeys(sight, quiet)));
    if (piece.length === 0) return;
    this.keys = this.keys.subarray(piece.length);
    this.inFlight = {
      count: (inFlight?.count ?? 0) + piece.length,
      editedBefore: inFlight?.editedBefore ?? console?.edited ?? 0,
      endsLine: endsTypedLine(piece.at(-1)),
      movedAt: sight.now,
    };
    this.echo.forget();
    if (!this.showsEcho) this.echo.expect(piece);
    [this.tail, this.read, this.lastActivity] = ['', 'none', sight.now];
    this.send(piece);
  }

  private roomForKeys({ isListening }: Sight, quiet: number): number {
    const { console, inFlight } = this;
    if (!console) {
      const isBooting = this.kernel.isXv6 && !this.hasPrompted && !this.isAtPrompt(quiet) && quiet < Quiet.long;
      return isListening && !isBooting ? CONSOLE_BYTES - (inFlight?.count ?? 0) : 0;
    }
    // While the reader sleeps, nothing that it prints can mix with the echo.
    if (!this.showsEcho && (inFlight || !console.hasReader)) return 0;
    const end = inFlight ? inFlight.editedBefore + inFlight.count : console.edited;
    const room = CONSOLE_BYTES - ((end - console.read) | 0);
    // A console that seems full while its reader sleeps has been made larger.
    return Math.max(room, console.hasReader && !inFlight ? 1 : 0);
  }

  private knownRead({ hasReader, isShellReading }: ConsoleState, now: number): GuestEvent | undefined {
    if (!hasReader) this.read = 'none';
    else if (this.read === 'none') [this.read, this.lastActivity] = ['seen', now];
    else if (this.read === 'seen') return this.report({ kind: 'input', reader: isShellReading ? 'shell' : undefined });
    return undefined;
  }

  private guessedRead({ isListening }: Sight, quiet: number): GuestEvent | undefined {
    if (!isListening || this.read === 'reported') return undefined;
    if (this.isAtPrompt(quiet)) {
      this.prompt ??= ANY_PROMPT.exec(this.tail)?.[0];
      return this.report({ kind: 'input' });
    }
    const patience = this.hasPrompted ? Quiet.long : this.kernel.isXv6 ? Infinity : Quiet.bareGuest;
    return quiet >= patience && !this.endsInPrompt ? this.report({ kind: 'input', reader: 'maybe' }) : undefined;
  }

  /** A first prompt decides that there is a shell, so it must last longer; longest if the watcher should see the wait. */
  private isAtPrompt(quiet: number): boolean {
    const patience = this.hasPrompted ? Quiet.prompt : this.watcher ? Quiet.long : Quiet.keys;
    return quiet >= patience && this.endsInPrompt;
  }

  private get hasPrompted(): boolean {
    return this.prompt !== undefined;
  }

  private get endsInPrompt(): boolean {
    const { prompt, tail } = this;
    return prompt === undefined ? ANY_PROMPT.test(tail) : tail.endsWith(prompt) || tail.endsWith(USUAL_PROMPT);
  }

  private get endsInPanic(): boolean {
    return LAST_WORDS.test(this.tail) && !this.endsInPrompt;
  }

  private report(event: GuestEvent): GuestEvent {
    this.read = 'reported';
    this.echo.forget();
    return event;
  }
}
