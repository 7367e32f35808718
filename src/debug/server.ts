import { fromByteString, toByteString } from '../bytes.js';
import type { Machine } from '../emulator/machine/machine.js';
import type { MakeCpuView } from './cpu-view.js';
import { Debugger } from './debugger.js';
import { Stub } from './stub.js';

/** One end of a connection that carries gdb's remote protocol, over TCP or anything else. */
export interface GdbChannel {
  write(bytes: Uint8Array): void;
  close(): void;
}

/** Lets one gdb at a time control a machine. */
export class GdbServer {
  private readonly debugger: Debugger;
  private client?: { readonly channel: GdbChannel; readonly stub: Stub };

  /** If the machine `isHeld`, it waits at its first instruction until a gdb lets it go. */
  constructor(
    private readonly machine: Machine,
    makeView: MakeCpuView,
    isHeld: boolean,
  ) {
    this.debugger = new Debugger(machine, makeView);
    if (!isHeld) this.release();
  }

  /** Takes the channel that leads to a gdb, and returns the one that gdb writes to. Returns undefined if it has a client. */
  connect(channel: GdbChannel): GdbChannel | undefined {
    if (this.client) return undefined;
    const stub = new Stub(this.debugger, {
      write: (text) => channel.write(fromByteString(text)),
      kill: () => {
        this.machine.halt({ outcome: 'finished', reason: 'gdb has turned the machine off.' });
        this.release();
        channel.close();
      },
    });
    this.client = { channel, stub };
    return {
      write: (bytes) => stub.line.receive(toByteString(bytes)),
      close: () => {
        if (this.client?.stub !== stub) return;
        stub.close();
        this.client = undefined;
      },
    };
  }

  /** Tells gdb how the run ended. After a panic, it first lets gdb look at the machine for as long as gdb wants. */
  async finish(outcome: string, notice: (text: string) => void, signal?: AbortSignal): Promise<void> {
    if (this.client && outcome === 'panic') {
      notice('the machine has stopped for good. Look at it in gdb, then continue or quit.');
      this.debugger.stopAfterPanic();
      while (this.client && this.debugger.isStopped && !signal?.aborted) await this.debugger.wait();
    }
    if (!this.debugger.isStopped) this.client?.stub.reportExit(Number(!['finished', 'quit'].includes(outcome)));
  }

  disconnect(): void {
    this.client?.channel.close();
  }

  private release(): void {
    this.debugger.resume({ running: this.debugger.cpus, breakpoints: [], watchpoints: [] });
  }
}
