import type { GradeReport } from '../grader/gradebook.js';
import { counted, printable } from '../text.js';
import { print, printJson, say } from './output.js';

/**
 * Prints the outcome of a grading. Low scores and unreadable hand-ins are results; only a set-up error fails the
 * command.
 */
export function showScores(report: GradeReport, json: boolean): void {
  const { csv, excelCsv, page, imports = [], scores } = report;
  const errors = scores.flatMap(({ status, error }) => (status === 'setup-error' && error) || []);
  const unreadable = scores.filter(({ status }) => status === 'unreadable');
  const graded = scores.length - errors.length - unreadable.length;
  const rest = unreadable.length > 0 ? `; ${unreadable.length} unreadable` : '';
  const full = scores.filter(({ status }) => status === 'passed').length;
  if (json) printJson(report);
  else print(`${printable(csv)}: ${counted(graded, 'submission')} graded, of which ${full} passed every test${rest}\n`);
  if (excelCsv && !json) say(`in Excel, open ${printable(excelCsv)}, which keeps the accents in names.`);
  if (page && !json) print(`${printable(page)}: the class's page\n`);
  for (const { platform, path, unidentified } of imports) {
    const caution = platform === 'Moodle' ? ', unless this is a group assignment' : '';
    if (path && !json) print(`${printable(path)}: the grades to import into ${platform}${caution}\n`);
    if (unidentified.length > 0)
      say(
        printable(
          `${platform} could not tell whose these are, so enter their grades by hand: ${unidentified.join(', ')}`,
        ),
      );
  }
  for (const { name, error } of unreadable) say(printable(`no score for ${name}: ${error?.message}`));
  if (errors.length === 0) return;
  const causes = new Set(errors.map(({ message, remedy }) => `${message}\n${remedy}`));
  say(`no score for ${counted(errors.length, 'submission')}: ${[...causes].join('\n')}`);
  process.exitCode = errors.reduce((worst, { exitCode }) => Math.max(worst, exitCode), 1);
}
