import { Args, Command } from '@oclif/core';
import { print } from '../cli/output.js';

const SHELLS = ['bash', 'zsh'] as const;

export class Autocomplete extends Command {
  static override summary = 'Tell how to have Tab complete commands, flags and file names';
  static override args = {
    shell: Args.string({ description: 'Default: your shell.', options: [...SHELLS], ignoreStdin: true }),
  };

  async run(): Promise<void> {
    const { args } = await this.parse(Autocomplete);
    const chosen = SHELLS.filter((shell) => shell === (args.shell ?? this.config.shell));
    for (const shell of chosen.length > 0 ? chosen : SHELLS) {
      print(`# For ${shell}, add this line to ~/.${shell}rc, and open a new terminal:\n`);
      print(`eval "$(xv6 autocomplete script ${shell})"\n`);
    }
  }
}

export class AutocompleteScript extends Command {
  static override summary = "Print a shell's completion script";
  static override args = {
    shell: Args.string({ description: 'The shell.', options: [...SHELLS], required: true, ignoreStdin: true }),
  };

  async run(): Promise<void> {
    const { args } = await this.parse(AutocompleteScript);
    const { bashScript, zshScript } = await import('../cli/completion.js');
    print((args.shell === 'zsh' ? zshScript : bashScript)(this.config));
  }
}
