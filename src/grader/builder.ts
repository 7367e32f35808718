import type { Target } from '../targets/index.js';

/** What a submission's tests start from. */
export interface Built {
  /** The paths of the disk, and of a tree's kernel. Without a disk, no test can run. */
  readonly image?: string;
  readonly kernel?: string;
  readonly cpus?: number;
  /** Programs that are not on the disk, because they did not build. */
  readonly broken: string[];
  readonly errors: string[];
  readonly notes: string[];
}

/** One way to build a submission, on a host that has what it needs. */
export interface Builder {
  readonly kernel: 'builtin' | 'tree';
  readonly target: Target;
  /** With its version. */
  readonly compiler: string;
  /** A `FailureError` is the student's. Any other error is a fault in the set-up. */
  build(): Promise<Built>;
}

/** Asks the host each question once, however many submissions there are. */
export class HostFacts {
  private readonly answers = new Map<string, Promise<unknown>>();

  constructor(readonly toolchain?: string) {}

  once<T>(question: string, ask: () => Promise<T>): Promise<T> {
    if (!this.answers.has(question)) this.answers.set(question, ask());
    return this.answers.get(question) as Promise<T>;
  }
}
