import { constants } from 'node:os';
import { Command } from '@oclif/core';
import { toolchainFlag } from '../cli/flags.js';
import { say } from '../cli/output.js';

export default class Make extends Command {
  static override summary = "Run a course tree's Makefile, with the compiler, the workarounds and xv6-qemu in place";
  static override description =
    'Every argument except --toolchain goes to make, and the exit status is that of make. Nested makes get the same tools.';
  static override usage = "make [--toolchain PREFIX|bundled] [MAKE'S FLAG | VARIABLE=VALUE | GOAL]...";
  static override examples = ['xv6 make qemu', 'xv6 make grade', 'xv6 make -C xv6-riscv qemu-gdb CPUS=1'];
  static override strict = false;
  static override flags = { toolchain: toolchainFlag };

  async run(): Promise<void> {
    // oclif would refuse the flags of make, so it does not parse these arguments.
    this.parsed = true;
    const { makeOnTerminal } = await import('../toolchain/make-command.js');
    const status = await makeOnTerminal(this.argv, say);
    process.exitCode = typeof status === 'number' ? status : 128 + constants.signals[status];
    if (typeof status !== 'number') process.kill(process.pid, status);
  }
}
