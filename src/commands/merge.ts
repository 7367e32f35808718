import { jsonFlag } from '../cli/flags.js';
import { Args, Command, Flags } from '@oclif/core';
import { showScores } from '../cli/scores.js';

export default class Merge extends Command {
  static override summary = 'Join the shards of xv6 grade into one set of reports and one CSV file';
  static override usage = 'merge DIR... [FLAGS]';
  static override examples = ['xv6 merge grades', 'xv6 merge shard1 shard2 --out grades'];
  static override strict = false;

  static override args = {
    dir: Args.string({ description: 'The folders that the shards wrote to.', required: true, ignoreStdin: true }),
  };

  static override flags = {
    out: Flags.string({
      helpValue: 'DIR',
      description: 'The folder for the results. Default: the input folder if there is just one, or else grades.',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Merge);
    const { merge } = await import('../grader/merge.js');
    showScores(await merge({ folders: argv as string[], out: flags.out }), flags.json);
  }
}
