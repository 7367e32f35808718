import type { GradeReport } from '../grader/gradebook.js';
import { counted, printable } from '../text.js';
import { print, printJson, say } from './output.js';

/** Low scores are results. Only a submission left without a score makes the command fail. */
export function showScores(report: GradeReport, json: boolean): void {
  const { csv, scores } = report;
  const errors = scores.flatMap(({ error }) => error ?? []);
  const full = scores.filter(({ status }) => status === 'passed').length;
  if (json) printJson(report);
  else
    print(
      `${printable(csv)}: ${counted(scores.length - errors.length, 'submission')} graded, of which ${full} passed every test\n`,
    );
  if (errors.length === 0) return;
  const causes = new Set(errors.map(({ message, remedy }) => `${message}\n${remedy}`));
  say(`no score for ${counted(errors.length, 'submission')}: ${[...causes].join('\n')}`);
  process.exitCode = errors.reduce((worst, { exitCode }) => Math.max(worst, exitCode), 1);
}
