import { Args, Command, Help as HelpPrinter } from '@oclif/core';

export default class Help extends Command {
  static override summary = 'Show the commands, or the usage of one';
  static override examples = ['xv6 help', 'xv6 help boot', 'xv6 help fs ls'];
  static override strict = false;
  static override args = { command: Args.string({ description: 'A command or a topic.', ignoreStdin: true }) };

  async run(): Promise<void> {
    const { argv } = await this.parse(Help);
    await new HelpPrinter(this.config).showHelp(argv as string[]);
  }
}
