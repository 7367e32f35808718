import { isatty, WriteStream } from 'node:tty';
import type { Step } from '../toolchain/build.js';

/** Shows steps as they run, on stderr. Off a terminal it is undefined, and the work is silent. */
export const showSteps = isatty(2)
  ? async (steps: readonly Step[], concurrency: number): Promise<void> => {
      const { Listr, ListrLogger, ProcessOutput } = await import('listr2');
      // listr2 takes over both streams while it draws, and cannot give back one stream that it took twice.
      const logger = new ListrLogger({ processOutput: new ProcessOutput(new WriteStream(2), process.stderr) });
      const tasks = steps.map(({ title, run }) => ({ title, task: run }));
      await new Listr(tasks, {
        concurrent: concurrency,
        forceTTY: true,
        rendererOptions: { logger, clearOutput: true },
      }).run();
    }
  : undefined;
