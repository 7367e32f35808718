// Formats the report of a hand-in that could not be read. Every format gives the reason, and none gives a score.
import { printable } from '../../text.js';
import type { Format } from '../format-names.js';
import type { Student } from './lms-names.js';

export interface UnreadableReport {
  assignment: string;
  submission: string;
  tool: string;
  student?: Student;
  status: 'unreadable';
  message: string;
  remedy: string;
}

const asJson = (value: unknown): string => `${JSON.stringify(value, null, 2)}\n`;
/** XML and Markdown both take character references, so a file's name stays text in either. */
const escaped = (text: string): string =>
  printable(text).replace(/[&<>"|\\`*_[\]~$@#]/g, (char) => `&#${char.charCodeAt(0)};`);

export function formatUnreadable(report: UnreadableReport, format: Format): string {
  const text = `No score: ${report.message}. ${report.remedy}`;
  const suite = `name="${escaped(report.assignment)}" tests="1" failures="0" errors="1"`;
  return {
    json: asJson(report),
    pretty: `${printable(text)}\n`,
    markdown: `## ${escaped(report.assignment)}\n\n${escaped(text)}\n`,
    tap: `TAP version 13\nBail out! ${printable(text)}\n`,
    gradescope: asJson({ output: text, output_format: 'text' }),
    // Any valid result would be a grade.
    classroom50: asJson({ error: text }),
    junit: `<?xml version="1.0" encoding="UTF-8"?>
<testsuites ${suite}>
  <testsuite ${suite}>
    <testcase name="submission"><error type="unreadable" message="${escaped(text)}"/></testcase>
  </testsuite>
</testsuites>
`,
  }[format];
}
