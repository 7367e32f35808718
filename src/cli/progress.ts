import { isatty, WriteStream } from 'node:tty';
import { counted, printable } from '../text.js';
import type { Step } from '../toolchain/build.js';
import type { BuildProgress } from '../toolchain/build-tree.js';

/** Shows steps on stderr as they run. If stderr is not a terminal, this is undefined and the work is silent. */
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

const REDRAW_MS = 100;
const ERASE_LINE = '\r\x1b[K';
let build: { started: number; files: Set<string>; last: string; timer: NodeJS.Timeout } | undefined;

function drawBuild(): void {
  if (!build) return;
  const seconds = ((performance.now() - build.started) / 1000).toFixed(1);
  const line = `xv6: building, ${seconds} s, ${counted(build.files.size, 'file')} ${printable(build.last)}`;
  // A line that wraps could not be erased.
  process.stderr.write(`${ERASE_LINE}${line.slice(0, (process.stderr.columns || 80) - 1)}`);
}

/**
 * Updates one line of stderr while a tree builds, and erases it at the end. It is undefined if stderr is not a
 * terminal.
 */
export const showBuildProgress =
  isatty(2) && process.env.TERM !== 'dumb'
    ? (progress: BuildProgress): void => {
        if (progress.kind === 'start') {
          build = { started: performance.now(), files: new Set(), last: '', timer: setInterval(drawBuild, REDRAW_MS) };
        } else if (progress.kind === 'compile' && build) {
          build.files.add((build.last = progress.path));
          drawBuild();
        } else {
          clearInterval(build?.timer);
          build = undefined;
          process.stderr.write(ERASE_LINE);
        }
      }
    : undefined;
