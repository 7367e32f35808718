import { closeSync, openSync, statSync, writeFileSync } from 'node:fs';
import { InputError } from '../errors.js';
import { isCapture, PCAP_MAGIC_BYTES } from '../net/pcap.js';
import { printable } from '../text.js';
import { attempt, fileError } from './file-errors.js';
import { readAt } from './files.js';

const MAX_BYTES = 2 ** 30;

/** A pcap file. Each frame is written as it passes, so that tcpdump can read the file during a run, or after a kill. */
export class CaptureFile {
  private descriptor?: number;
  private bytes = 0;

  /** Replaces an earlier capture, and refuses to replace anything else. */
  constructor(
    private readonly path: string,
    private readonly notice: (text: string) => void,
  ) {
    try {
      if (holdsOtherData(path))
        throw new InputError(`${printable(path)} is not a pcap file, so it is not replaced`, 'Name another file.');
      this.descriptor = openSync(path, 'w');
    } catch (error) {
      throw fileError('write', path, error);
    }
  }

  /** A failure ends the capture with a notice, and the guest runs on. */
  readonly write = (bytes: Uint8Array): void => {
    if (this.descriptor === undefined) return;
    if ((this.bytes += bytes.length) > MAX_BYTES) return this.stop(`${printable(this.path)} has reached 1 GiB`);
    try {
      writeFileSync(this.descriptor, bytes);
    } catch (error) {
      this.stop(fileError('write', this.path, error).message);
    }
  };

  close(): void {
    const { descriptor } = this;
    this.descriptor = undefined;
    if (descriptor !== undefined) attempt(() => closeSync(descriptor));
  }

  private stop(why: string): void {
    this.close();
    this.notice(`${why}. No more packets are captured.`);
  }
}

function holdsOtherData(path: string): boolean {
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats?.isFile() || stats.size === 0) return false;
  const [descriptor, start] = [openSync(path, 'r'), new Uint8Array(PCAP_MAGIC_BYTES)];
  try {
    readAt(descriptor, start, 0);
  } finally {
    closeSync(descriptor);
  }
  return !isCapture(start);
}
