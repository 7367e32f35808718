import { writeClassPage } from './class-page.js';
import { type GradeReport, type Scores, tablePath, writeTable } from './gradebook.js';
import { writeImports } from './lms-import.js';

/** Writes all that describes a whole class: its table, the files for its platform, and its page. */
export async function writeClassResults(out: string, all: Scores): Promise<GradeReport> {
  const table = await writeTable(tablePath(out), all);
  const imports = await writeImports(out, all);
  return { ...table, page: await writeClassPage(out, all), ...(imports.length > 0 && { imports }) };
}
