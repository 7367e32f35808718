// The network of an assignment's tests, and the pcap files of their runs.
import { createHash } from 'node:crypto';
import { basename, dirname, join, resolve } from 'node:path';
import { concat } from '../bytes.js';
import { InputError } from '../errors.js';
import { makeFolder, writeAtomically } from '../host/files.js';
import { type NetworkOptions, resolveNetwork } from '../net/options.js';
import type { Refuse } from './parse.js';
import type { AssignmentFile } from './schema.js';

export interface TestNetwork extends NetworkOptions {
  /** The absolute path of the folder for pcap files. */
  readonly pcap?: string;
}

const MAX_CAPTURE_BYTES = 16 * 2 ** 20;
const MAX_NAME_LENGTH = 80;

/**
 * Returns the checked network of the test at `index`. It is undefined if the assignment leaves the choice to the tree's
 * Makefile. `folder` holds the assignment.
 */
export function networkOf(
  file: AssignmentFile,
  index: number,
  folder: string,
  refuse: Refuse,
): TestNetwork | false | undefined {
  const own = file.tests?.[index]?.network;
  const asked = own ?? file.network;
  if (!asked) return asked;
  const check = (at: PropertyKey[], given: typeof own): TestNetwork => {
    const options = typeof given === 'object' ? given : {};
    try {
      resolveNetwork(options);
    } catch (error) {
      throw error instanceof InputError ? refuse(at, error.message, error.remedy) : error;
    }
    return options;
  };
  const network = { ...check(['network'], file.network), ...check(['tests', index, 'network'], own) };
  return { ...network, pcap: network.pcap && resolve(folder, network.pcap.replaceAll('\\', '/')) };
}

/** Makes a file's name from any text. A name that had to change gets a hash of `identity`, so that no two are alike. */
function fileNameOf(text: string, identity = text): string {
  const name = text.replace(/[^\w-]+/g, '-').slice(0, MAX_NAME_LENGTH);
  return name === identity ? name : `${name}.${createHash('sha256').update(identity).digest('hex').slice(0, 8)}`;
}

/** Collects the frames of one trial, and saves them as FOLDER/SUBMISSION/TEST.pcap. */
export class TrialCapture {
  private pieces: Uint8Array[] = [];

  private constructor(private readonly path: string) {}

  /** Returns undefined if the test asks for no pcap files. Work in the current folder gets no folder of its own. */
  static of(trial: {
    test: { name: string; network?: TestNetwork | false };
    label?: string;
    seed?: number;
  }): TrialCapture | undefined {
    const { test, label = '.', seed } = trial;
    if (!test.network || !test.network.pcap) return undefined;
    const submission = label === '.' ? '' : fileNameOf(basename(label), label);
    return new TrialCapture(
      join(test.network.pcap, submission, `${fileNameOf(test.name)}${seed ? `.${seed}` : ''}.pcap`),
    );
  }

  /** Starts afresh, and returns the function that takes the pieces of the file. */
  start(): (bytes: Uint8Array) => void {
    let length = 0;
    this.pieces = [];
    return (bytes) => void ((length += bytes.length) <= MAX_CAPTURE_BYTES && this.pieces.push(bytes));
  }

  async save(): Promise<void> {
    if (this.pieces.length === 0) return;
    await makeFolder(dirname(this.path));
    await writeAtomically(this.path, concat(this.pieces));
  }
}
