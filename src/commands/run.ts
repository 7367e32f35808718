import { guestFlags } from '../cli/flags.js';
import { Args, Command } from '@oclif/core';
import { runGuestOnStdio } from '../cli/guest.js';
import { standardInput } from '../cli/stdio.js';

export default class Run extends Command {
  static override summary = 'Build one program if need be, and run it on the built-in kernel';
  static override description =
    "The program reads this command's standard input. The exit code is the program's status, on a target whose exit takes one. It is 1 if exec refuses the program, or if the program is killed or times out.";
  static override usage = 'run FILE [FLAGS] [-- ARGS...]';
  static override examples = ['xv6 run hello.c', 'xv6 run _grep -- -x <notes.txt'];
  static override strict = false;

  static override args = {
    file: Args.string({ description: 'A C source, an ELF file or a #! script.', required: true, ignoreStdin: true }),
  };

  static override flags = guestFlags;

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Run);
    const [file, ...args] = argv as string[];
    const { run } = await import('../boot/run.js');
    await runGuestOnStdio(flags, (hosted) =>
      run({ ...flags, ...hosted, file, args, input: standardInput(), interactive: process.stdin.isTTY }),
    );
  }
}
