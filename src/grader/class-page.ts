// Writes the HTML page of a class. The page has no script, and loads nothing.
import { basename, join } from 'node:path';
import { sizeOfFile, writeAtomically } from '../host/files.js';
import { counted, printable } from '../text.js';
import { type Cause, Causes } from './causes.js';
import { FORMATS } from './format-names.js';
import { readSaved, reportPath, type Score, type Scores } from './gradebook.js';

/** Markup that is safe to insert. Any other value is escaped. */
class Html {
  constructor(readonly source: string) {}
}

type Content = Html | string | number | readonly Content[];

const sourceOf = (content: Content): string =>
  content instanceof Html
    ? content.source
    : typeof content === 'object'
      ? content.map(sourceOf).join('')
      : printable(String(content))
          // These characters would reverse the text that follows a name.
          .replace(/[\u202a-\u202e\u2066-\u2069]/g, (char) => `\\u${char.charCodeAt(0).toString(16)}`)
          .replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

const markup = (parts: TemplateStringsArray, ...values: Content[]): Html =>
  new Html(parts.map((part, i) => part + sourceOf(values[i] ?? '')).join(''));

const STYLE = new Html(`
:root { color-scheme: light dark; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1, td { overflow-wrap: anywhere; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: .25rem .6rem; border-bottom: 1px solid #8884; }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums; }
.short { white-space: nowrap; }
.chart { width: 45%; vertical-align: middle; }
.bar { height: .9rem; background: #3b82c4; }
`);
const BANDS = 10;
const MAX_NAMED_TESTS = 5;

const rounded = (value: number): number => Number(value.toFixed(2));
const percent = (part: number, whole: number): string => `${whole > 0 ? Math.round((100 * part) / whole) : 0}%`;
const text = (content: Content): Html => markup`<td>${content}</td>`;
const short = (content: Content): Html => markup`<td class="short">${content}</td>`;
const number = (content: Content): Html => markup`<td class="number">${content}</td>`;
const bar = (part: number, whole: number): Html =>
  markup`<td class="chart"><div class="bar" style="width:${percent(part, whole)}"></div></td>`;
const joined = (items: readonly Content[]): Content => items.map((item, i) => [i > 0 ? ', ' : '', item]);

/** Makes a section with a table. A column whose title starts with # holds numbers. */
function section(title: string, columns: readonly string[], rows: readonly Html[][]): Html {
  const heading = (name: string): Html =>
    name.startsWith('#') ? markup`<th class="number">${name.slice(1)}</th>` : markup`<th>${name}</th>`;
  const body = rows.map((row) => markup`<tr>${row}</tr>\n`);
  const table = markup`<table>\n<tr>${columns.map(heading)}</tr>\n${body}</table>`;
  return markup`<h2>${title}</h2>\n${rows.length > 0 ? table : markup`<p>None.</p>`}\n`;
}

function summary(points: readonly number[], { scores, maxScore }: Scores): string {
  const sorted = points.toSorted((a, b) => a - b);
  const { length } = sorted;
  const count = `${counted(scores.length, 'submission')}${length < scores.length ? `, of which ${scores.length - length} without a score` : ''}.`;
  if (length === 0) return count;
  const mean = sorted.reduce((sum, each) => sum + each, 0) / length;
  const median = (sorted[(length - 1) >> 1] + sorted[length >> 1]) / 2;
  const [low, high] = [sorted[0], sorted[length - 1]].map(rounded);
  return `${count} Out of ${maxScore} points, the mean is ${rounded(mean)}, the median ${rounded(median)}, the lowest ${low} and the highest ${high}.`;
}

/** Each band holds a tenth of the points, and full marks have a band of their own. */
function spread(points: readonly number[], maxScore: number): Html {
  const counts = Array.from({ length: BANDS + 1 }, () => 0);
  for (const each of points) counts[each >= maxScore ? BANDS : Math.floor((BANDS * each) / maxScore + 1e-9)]++;
  const from = (band: number): number => rounded((band * maxScore) / BANDS);
  const rows = counts.map((count, band) => [
    short(band === BANDS ? maxScore : `${from(band)} to under ${from(band + 1)}`),
    number(count),
    bar(count, Math.max(...counts)),
  ]);
  return section('Scores', ['Points', '#Submissions', ''], rows.reverse());
}

/** Writes class.html in the folder `out`, whose reports must be complete, and returns its path. */
export async function writeClassPage(out: string, all: Scores): Promise<string> {
  const { assignment = 'assignment', maxScore, tests, scores } = all;
  const causes = new Causes();
  const passes = new Map<string, number>();
  const links = new Map<string, { name: Html; reports: Html[] }>();
  for (const row of scores) {
    const report = row.score === undefined ? undefined : (await readSaved(out, row.name))?.report;
    causes.add(row, report);
    for (const { name, verdict } of report?.tests ?? [])
      if (verdict === 'passed') passes.set(name, (passes.get(name) ?? 0) + 1);
    const paths = new Map<string, string>();
    for (const format of FORMATS) {
      const path = reportPath(out, row.name, format);
      if (await sizeOfFile(path))
        paths.set(format, `reports/${encodeURIComponent(Buffer.from(basename(path)).toString())}`);
    }
    const name = markup`<bdi>${row.name}</bdi>`;
    const main = [...paths].find(([format]) => format !== 'json')?.[1] ?? paths.get('json');
    const json = paths.get('json');
    links.set(row.name, {
      name: main ? markup`<a href="${main}">${name}</a>` : name,
      reports: json ? [markup`<a href="${json}">JSON</a>`] : [],
    });
  }

  const points = scores.flatMap(({ score }) => score ?? []);
  const testRow = (name: string, i: number): Html[] => {
    const [passed, earned] = [passes.get(name) ?? 0, scores.reduce((sum, row) => sum + (row.points?.[i] ?? 0), 0)];
    return [
      text(name),
      number(rounded(earned / (points.length || 1))),
      number(`${passed} of ${points.length}`),
      number(percent(passed, points.length)),
      bar(passed, points.length),
    ];
  };
  const causeRow = ({ kind, summary, tests, submissions }: Cause): Html[] => [
    number(submissions.size),
    short(kind.replace('-', ' ')),
    text(summary),
    text(tests.size > MAX_NAMED_TESTS ? counted(tests.size, 'test') : joined([...tests])),
    text(joined([...submissions].map((name) => links.get(name)?.name ?? name))),
  ];
  const hasIds = scores.some(({ student }) => student);
  const studentRow = ({ name, student, status, score, error }: Score): Html[] => [
    text(links.get(name)?.name ?? name),
    ...(hasIds ? [short(student?.id ?? '')] : []),
    number(score === undefined ? '' : rounded(score)),
    short(status.replace('-', ' ')),
    text(joined([...(student?.isLate ? ['late'] : []), ...(error ? [error.message] : [])])),
    short(links.get(name)?.reports ?? ''),
  ];
  const page = markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${assignment}</title>
<style>${STYLE}</style>
<h1>${assignment}</h1>
<p>${summary(points, all)}</p>
${[
  spread(points, maxScore),
  section('Tests', ['Test', '#Mean points', '#Passed', '#Pass rate', ''], tests.map(testRow)),
  section('Failures by cause', ['#Count', 'Kind', 'Cause', 'Tests', 'Submissions'], causes.list().map(causeRow)),
  section(
    'Submissions',
    ['Name', ...(hasIds ? ['Id'] : []), '#Score', 'Status', 'Remarks', ''],
    scores.map(studentRow),
  ),
]}</html>
`;
  const path = join(out, 'class.html');
  await writeAtomically(path, page.source);
  return path;
}
