// The part of gcc's stand-in that bin/stand-in.sh leaves to Node: diagnostics, flags that clang refuses, and linking.
import { readFileSync, rmSync, statSync } from 'node:fs';
import { join, parse } from 'node:path';
import { ElfFile } from '../../elf/elf-file.js';
import { attempt } from '../../host/file-errors.js';
import { inScratch } from '../../host/scratch.js';
import { type Installation, runZig } from './process.js';
import { flagsForRegisterVariables } from './register-variables.js';
import { asGccWould } from './warnings.js';

/** The flags whose value is the next argument. */
const TAKES_VALUE = /^(-[oxIDULTeuzl]|-M[FTQ]|-(include|imacros|isystem|iquote|idirafter|Xlinker|Xassembler)|--param)$/;
const STOPS_BEFORE_LINK = /^(-[cSE]|-MM|-fsyntax-only)$/;
const FOR_LINKER = /^(-[LTlez]|-u$|-[Nnrs]$|-Wl,|-Xlinker$)/;
/** How clang names a flag that it does not take. */
const REFUSED = /^\S+ error: (?:unknown argument:?|unsupported option|unsupported argument) '([^']+)'/gm;
/** These flags of GCC tune its own passes and messages, so nothing is lost without them. */
const TUNING =
  /^-(f(no-)?(tree|ipa|var-tracking|reorder|schedule|sched|delete|isolate|conserve|aggressive|diagnostics|analyzer)|m(no-)?(preferred-stack|accumulate|indirect|x86-used-note|riscv-attribute))/;

export async function gcc(tools: Installation, args: readonly string[]): Promise<number> {
  if (args.includes('-print-libgcc-file-name')) {
    process.stdout.write(`${join(tools.folder, 'libgcc.a')}\n`);
    return 0;
  }
  const groups = withValues(args);
  const isInput = ([arg]: string[]): boolean => !/^(-.|@)/.test(arg);
  if (args.some((arg) => STOPS_BEFORE_LINK.test(arg)) || !groups.some(isInput))
    return inScratch(async (scratch) => compile(tools, args, scratch));

  const flags = groups.filter((group) => !isInput(group) && group[0] !== '-o' && !FOR_LINKER.test(group[0])).flat();
  return inScratch(async (scratch) => {
    const linkerArgs: string[] = [];
    for (const [index, group] of groups.entries()) {
      const [arg] = group;
      if (isInput(group) && (arg === '-' || /\.[cSs]$/.test(arg))) {
        const object = join(scratch, `${index}.o`);
        const status = compile(tools, [...flags.filter((flag) => flag !== '-MMD'), '-c', arg, '-o', object], scratch);
        if (status !== 0) return status;
        linkerArgs.push(object);
      } else if (arg.startsWith('-Wl,')) linkerArgs.push(...arg.split(',').slice(1));
      else if (arg === '-Xlinker') linkerArgs.push(group[1]);
      else if (isInput(group) || arg === '-o' || FOR_LINKER.test(arg)) linkerArgs.push(...group);
    }
    return (await import('./ld.js')).ld(tools, linkerArgs);
  });
}

/** Pairs each flag with its value, if that is a separate argument. */
function withValues(args: readonly string[]): string[][] {
  const groups: string[][] = [];
  for (let at = 0; at < args.length; at += groups[groups.length - 1].length)
    groups.push(args.slice(at, at + (TAKES_VALUE.test(args[at]) ? 2 : 1)));
  return groups;
}

function compile(tools: Installation, given: readonly string[], scratch: string): number {
  // The script sets this if it has compiled the file already.
  const warnings = process.env.XV6_WARNINGS;
  const input = given.includes('-') ? readFileSync(0) : undefined;
  let args = given.flatMap((arg) =>
    arg.startsWith('-Wa,')
      ? arg
          .split(',')
          .slice(1)
          .map((flag) => `-Wa,${flag}`)
      : arg,
  );
  for (;;) {
    const { status, stderr } =
      warnings !== undefined
        ? { status: 0, stderr: warnings && `${warnings}\n` }
        : runZig(tools, ['clang', ...args], input);
    const refused = [...stderr.matchAll(REFUSED)].map(([, flag]) => flag);
    const isRefused = (arg: string): boolean =>
      /^-([fmg]|Wa,|-?specs)/.test(arg) &&
      refused.some((flag) => [flag, `-Wa,${flag}`].includes(arg) || (flag.endsWith('=') && arg.startsWith(flag)));
    if (status !== 0 && args.some(isRefused)) {
      for (const flag of args.filter((arg) => isRefused(arg) && !TUNING.test(arg.replace('-Wa,', ''))))
        process.stderr.write(`gcc: warning: the bundled compiler ignores ${flag}\n`);
      args = args.filter((arg) => !isRefused(arg));
      continue;
    }
    const added = status === 0 ? [] : flagsForRegisterVariables(stderr, scratch).filter((flag) => !args.includes(flag));
    if (added.length > 0) {
      args = [...args, ...added];
      continue;
    }
    const { text, hasErrors } = asGccWould(stderr, args);
    process.stderr.write(text);
    if (!hasErrors) return status === 0 && !input ? resolveSegmentNames(tools, args) : status;
    // clang saw only warnings, and wrote its output. make must not take that for a finished file.
    for (const path of outputsOf(args)) if (statSync(path, { throwIfNoEntry: false })?.isFile()) rmSync(path);
    return 1;
  }
}

/**
 * x86 kernels up to 2016 declare their per-CPU variables with names such as asm("%gs:0"). GCC pastes that name into its
 * assembly, where it is an operand. clang takes it for a symbol, so such a file is compiled again by way of assembly.
 */
function resolveSegmentNames(tools: Installation, args: readonly string[]): number {
  const [object, ...others] = outputsOf(args);
  const symbols = attempt(() => (statSync(object).isFile() ? ElfFile.parse(readFileSync(object))?.symbols : [])) ?? [];
  if (others.length > 0 || !symbols.some(({ name }) => /^%[fg]s:/.test(name))) return 0;
  const flags = withValues(args).filter(([flag]) => !/^-(c$|o|M)/.test(flag));
  // The assembly goes in the object's file, which must not stay if a step fails.
  let { status, stderr } = runZig(tools, ['clang', ...flags.flat(), '-w', '-S', '-o', object]);
  const assembly = (attempt(() => readFileSync(object, 'latin1')) ?? '').replace(
    /(?<=^\t[a-z].*)"(%[fg]s:\w+)"/gm,
    '$1',
  );
  rmSync(object, { force: true });
  const assemble = [
    `@${join(tools.folder, 'first.flags')}`,
    '-w',
    '-gdwarf-4',
    '-c',
    '-x',
    'assembler',
    '-',
    '-o',
    object,
  ];
  if (status === 0) ({ status, stderr } = runZig(tools, ['clang', ...assemble], Buffer.from(assembly, 'latin1')));
  process.stderr.write(stderr);
  return status;
}

function outputsOf(args: readonly string[]): string[] {
  const groups = withValues(args);
  const named = groups.findLast(([flag]) => flag.startsWith('-o'));
  if (named) return [named[1] ?? named[0].slice(2)];
  const extension = args.includes('-S') ? '.s' : args.includes('-c') ? '.o' : undefined;
  return groups.flatMap(([arg]) => (extension && /^[^-@].*\.[cS]$/.test(arg) ? parse(arg).name + extension : []));
}
