// Writes the files that Canvas and Moodle import grades from.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { writeAtomically } from '../host/files.js';
import { asCsv } from './csv.js';
import type { Score, Scores } from './gradebook.js';
import type { Student } from './handin/lms-names.js';

export interface LmsImport {
  readonly platform: Student['platform'];
  /** The path of the file. It is absent if the platform could identify none of the students. */
  readonly path?: string;
  /** The rows that have a score, and that the platform could not identify. Their grades must be entered by hand. */
  readonly unidentified: string[];
}

type Row = Score & { student: Student };

interface Importer {
  /** Tells whether the platform would take this id for this student, and for no other. */
  identifies(student: Student, all: readonly Student[]): boolean;
  table(rows: readonly Row[], scores: Scores): (string | number)[][];
}

const IMPORTERS: Record<Student['platform'], Importer> = {
  // The gradebook's import matches students by the ID column, and the assignment by its title.
  Canvas: {
    // Canvas would read the leading digits of an anonymous id as a user's id.
    identifies: ({ name }) => name !== 'anon',
    table: (rows, { assignment = 'assignment', maxScore }) => [
      ['Student', 'ID', 'SIS User ID', 'SIS Login ID', 'Section', assignment],
      ['Points Possible', '', '', '', '', maxScore],
      // An empty cell would erase a grade that staff have entered by hand, so a student without a score has no row.
      ...rows.flatMap(({ student, score }) =>
        score === undefined ? [] : [[student.name, student.id, '', '', '', score]],
      ),
    ],
  },
  // The grading worksheet must have Identifier, Grade and "Last modified (grade)". Moodle skips an empty grade.
  Moodle: {
    // Only the default group has no id. The others are then groups too, whose ids Moodle would take for participants'.
    identifies: (_, all) => all.every(({ id }) => id !== ''),
    table: (rows, { maxScore }) => [
      ['Identifier', 'Full name', 'Grade', 'Maximum Grade', 'Last modified (grade)'],
      ...rows.map(({ student, score = '' }) => [`Participant ${student.id}`, student.name, score, maxScore, '']),
    ],
  },
};

/** Writes a file for each platform that some of the class came from, and removes that of an earlier grading. */
export async function writeImports(out: string, all: Scores): Promise<LmsImport[]> {
  const imports: LmsImport[] = [];
  for (const platform of ['Canvas', 'Moodle'] as const) {
    const { identifies, table } = IMPORTERS[platform];
    const rows = all.scores.filter((row): row is Row => row.student?.platform === platform);
    const students = rows.map(({ student }) => student);
    // Two downloads may hold the same student, and either score could be the one that counts.
    const isKnown = ({ student }: Row): boolean =>
      identifies(student, students) && students.filter(({ id }) => id === student.id).length === 1;
    const known = new Set(rows.filter(isKnown));
    const path = join(out, `scores-${platform.toLowerCase()}.csv`);
    await (known.size > 0 ? writeAtomically(path, asCsv(table([...known], all))) : rm(path, { force: true }));
    const unidentified = rows.filter((row) => !known.has(row) && row.score !== undefined).map(({ name }) => name);
    if (rows.length > 0) imports.push({ platform, ...(known.size > 0 && { path }), unidentified });
  }
  return imports;
}
