import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { execa } from 'execa';
import { afterAll } from 'vitest';

export const inProject = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const shipped = (name: string, target = 'x86') => inProject(`dist/userland/${target}/bin/_${name}`);

const root = mkdtempSync(join(tmpdir(), 'xv6-test-'));
afterAll(() => rmSync(root, { recursive: true, force: true }));

/** Makes a folder with these files, and returns a function that gives paths inside it. */
export function folder(files: Record<string, string | Uint8Array> = {}) {
  const base = mkdtempSync(join(root, 'f-'));
  for (const [name, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(base, name)), { recursive: true });
    writeFileSync(join(base, name), contents);
  }
  return (name = '') => join(base, name);
}

export const XV6 = inProject('bin/run.js');

export const cli = (args: string[], options = {}) =>
  execa(process.execPath, [XV6, ...args], { reject: false, stripFinalNewline: false, input: '', ...options });

const TOOLS = readFileSync(inProject('test/support/tools.txt'), 'utf8').match(/^[^#\s]+/gm);

/** Whether a program that some tests need is installed. CI must have them all; elsewhere those tests are skipped. */
export function has(program: string) {
  if (!TOOLS.includes(program)) throw new Error(`Add ${program} to test/support/tools.txt, so that CI installs it.`);
  if (!spawnSync(program, ['--version']).error) return true;
  if (process.env.XV6_REQUIRE_ORACLES) throw new Error(`${program} is not installed`);
  process.stderr.write(`${program} is not installed: the tests that need it are skipped.\n`);
  return false;
}

/** A C program with the usual includes. */
export const program = (body: string, before = '') =>
  `#include "types.h"\n#include "stat.h"\n#include "fcntl.h"\n#include "user.h"\n${before}\nint main(int argc, char **argv) {\n${body}\nexit();\n}\n`;

/** The same for riscv, whose includes show its target. */
export const riscvProgram = (body: string, before = '') =>
  `#include "kernel/types.h"\n#include "kernel/stat.h"\n#include "kernel/fcntl.h"\n#include "user/user.h"\n${before}\nint main(int argc, char **argv) {\n${body}\nexit(0);\n}\n`;

/** A body written for x86, as a program for any target. */
export const programFor = (target: string, body: string) =>
  target === 'riscv'
    ? riscvProgram(body.replace(/\bprintf\(/g, 'fprintf(').replace(/\b(exit|wait)\(\)/g, '$1(0)'))
    : program(body);

export const utf16 = (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le');

/** The same text, as editors on other systems save it. */
export const savedForms = (text: string): [string, Buffer][] => [
  ['CRLF', Buffer.from(text.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(text.replaceAll('\n', '\r'))],
  ['a UTF-8 BOM', Buffer.from(`\ufeff${text}`)],
  ['UTF-16LE and CRLF', utf16(text.replaceAll('\n', '\r\n'))],
  ['UTF-16BE', utf16(text).swap16()],
];
