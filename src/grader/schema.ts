// The assignment file, defined once: it gives the checks, the types and the published JSON Schema.
import * as z from 'zod';
import { TARGET_NAMES } from '../targets/index.js';

export const VISIBILITIES = ['visible', 'hidden', 'after_due_date', 'after_published'] as const;
const MAX_TESTS = 2000;

const text = z.string().min(1);
const oneOrMore = z.union([text, z.array(text).min(1)]);
const timeout = z.number().positive().max(86_400);
const cpus = z.int().min(1).max(8);

const test = z.strictObject({
  name: text.describe('Unique in the file.'),
  run: oneOrMore.describe('A command, or several, each typed at the prompt.'),
  stdin: z.string().optional().describe('Typed to the programs that read the console. An end of file follows.'),
  expect: z.string().optional().describe('The whole output, exactly.'),
  match: oneOrMore.optional().describe('Regular expressions. Each must match some line of the output.'),
  reject: oneOrMore.optional().describe('Regular expressions. None may match any line of the output.'),
  status: z
    .union([z.int32(), z.literal('killed')])
    .optional()
    .describe('What the last command gives to exit, which needs the riscv target; or "killed".'),
  files: z
    .record(text, z.union([z.string(), z.boolean()]))
    .optional()
    .describe('Paths on the disk afterwards: the exact contents, true if it must exist, or false if it must not.'),
  syscalls: oneOrMore.optional().describe('System calls that some program other than init and sh must make.'),
  crashSweep: z
    .boolean()
    .optional()
    .describe("For a tree's kernel: after a power cut at any disk write and a reboot, the disk must check clean."),
  cpus: cpus.optional().describe("For a tree's kernel."),
  seeds: z.int().min(1).max(10_000).optional().describe('It must pass with every seed from 0 to this, less one.'),
  timeout: timeout.optional().describe('In seconds of guest time, the boot included.'),
  points: z.number().min(0).max(1e6).optional().describe('Default: 1.'),
  visibility: z.enum(VISIBILITIES).optional().describe("Gradescope's values. Default: visible."),
});

export const ASSIGNMENT = z
  .strictObject({
    $schema: z.string().optional(),
    name: text.optional().describe('The title of the reports.'),
    target: z.enum(TARGET_NAMES).optional().describe('Default: read from the sources.'),
    kernel: z
      .enum(['builtin', 'tree'])
      .optional()
      .describe("The built-in kernel, or that of the student's tree. Default: the tree's, if there is one."),
    programs: z
      .array(text)
      .optional()
      .describe("The student's C files, for the built-in kernel. Default: all at the top of the folder."),
    replace: z
      .union([z.array(text), z.record(text, text)])
      .optional()
      .describe("Staff files that take the place of the student's: a list of paths, or student's path: staff's path."),
    add: z.array(text).optional().describe('Staff files to pack, under their base names. C files become programs.'),
    timeout: timeout.optional().describe("Each test's default. Default: 10, or 120 for a tree."),
    cpus: cpus.optional().describe("Each test's default. Default: what the Makefile says."),
    buildTimeout: timeout.optional().describe("Seconds on the host's clock for a tree's Makefile. Default: 120."),
    tests: z.array(test).min(1).max(MAX_TESTS),
  })
  .meta({ title: 'xv6 assignment' });

export type AssignmentFile = z.infer<typeof ASSIGNMENT>;
export type TestEntry = z.infer<typeof test>;
export type Visibility = (typeof VISIBILITIES)[number];

export const jsonSchema = (): string =>
  `${JSON.stringify(z.toJSONSchema(ASSIGNMENT, { target: 'draft-7' }), null, 2)}\n`;
