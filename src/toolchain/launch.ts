// Learns how a tree boots from the command with which it would start QEMU.
import { posix } from 'node:path';
import { type CommandLine, parseLeniently } from '../qemu/command-line.js';
import { type MakefileText, UNKNOWN } from './makefile-text.js';

export interface Launch {
  /** The paths of the kernel or boot disk, and of the file system's disk, from the tree's folder. */
  readonly kernel: string;
  readonly image?: string;
  /** All that the command says of the machine. */
  readonly commandLine: CommandLine;
}

const QEMU = /(^|\/)(xv6-qemu|qemu(-system-\w+|-kvm)?)(\.exe)?$/;
const BEFORE_A_COMMAND = /^(\w+=.*|exec|sudo|env|time|nice|timeout|then|else|do|\d+[sm]?|-.*)$/s;
const TOKEN = /#.*|\d?[<>]+&?\s*[^\s;|&]*|[;|&()\n]|(?:\\.|'[^']*'|"(?:\\.|[^"\\])*"|[^\s;|&()<>'"\\])+/g;
const MAX_LINE_CHARACTERS = 2 ** 13;
const MAX_WORD_CHARACTERS = 2 ** 12;

const unquote = (word: string): string =>
  word.replace(/\\(.)|'([^']*)'|"((?:\\.|[^"\\])*)"/g, (_, escaped, single, double) => escaped ?? single ?? double);

/** Splits a line of shell into its simple commands, without their redirections. */
function commandsOf(line: string): string[][] {
  const commands: string[][] = [[]];
  for (const token of line.match(TOKEN) ?? []) {
    if (/^[;|&()]$/.test(token)) commands.push([]);
    else if (!/^(#|\d?[<>])/.test(token)) commands[commands.length - 1].push(unquote(token));
  }
  return commands;
}

function launchOf(args: string[], folder: string): Launch | undefined {
  const commandLine = parseLeniently(args);
  const { drives, virtioDrive, asks } = commandLine;
  const kernel = commandLine.kernel ?? drives.find(({ index }) => index === 0)?.path;
  const image = drives.find(({ id, index }) => (virtioDrive === undefined ? index === 1 : id === virtioDrive))?.path;
  const from = (path: string): string => (posix.isAbsolute(path) ? path : posix.join(folder, path));
  // A disk whose options we cannot read must not pass for no disk.
  const hasLostDisk = !image && drives.length < args.filter((arg) => /^--?drive$/.test(arg)).length;
  return !kernel || asks || hasLostDisk
    ? undefined
    : { kernel: from(kernel), image: image && from(image), commandLine };
}

/**
 * Finds the command that starts QEMU in a recipe or a script, which runs in `folder`. A shell variable counts as the
 * first value that it is given, since later ones usually depend on the script's arguments.
 */
export function findLaunch(script: string, folder = '.'): Launch | undefined {
  const variables = new Map<string, string>();
  const lines = script.replace(/\\\r?\n/g, ' ').split(/\r?\n/);
  for (const line of lines.filter(({ length }) => length <= MAX_LINE_CHARACTERS)) {
    let cwd = folder;
    const expanded = line.replace(/\$(?:\{(\w+)(?::?-([^}]*))?\}|(\w+|[@*]))/g, (_, braced, fallback = '', bare) =>
      (variables.get(braced ?? bare) ?? fallback).slice(0, MAX_WORD_CHARACTERS),
    );
    for (const words of commandsOf(expanded.slice(0, MAX_LINE_CHARACTERS))) {
      const start = words.findIndex((word) => !BEFORE_A_COMMAND.test(word));
      const [, name, value] = (start < 0 && /^(\w+)=(.*)/s.exec(words[0] ?? '')) || [];
      if (name && !variables.has(name)) variables.set(name, value);
      const [program = '', ...args] = start < 0 ? [] : words.slice(start);
      if (program === 'cd' && args[0]) cwd = posix.isAbsolute(args[0]) ? args[0] : posix.join(cwd, args[0]);
      const launch = QEMU.test(program) ? launchOf(args.filter(Boolean), cwd) : undefined;
      if (launch) return launch;
    }
  }
  return undefined;
}

/** Returns the goal with which a user boots the tree. */
export function launchGoalOf({ recipes }: MakefileText): string | undefined {
  const goals = [...recipes.keys()];
  const usual = ['qemu', 'qemu-nox', 'qemutty', 'run', 'run-qemu', 'boot'].find((goal) => goals.includes(goal));
  return usual ?? goals.find((goal) => /^[\w-]*qemu[\w-]*$/.test(goal) && !/gdb|debug|memfs|version/.test(goal));
}

/** Returns how the Makefile boots, if that can be told without running make. */
export function readLaunch(makefile: MakefileText): Launch | undefined {
  const recipe = makefile.expand(makefile.recipes.get(launchGoalOf(makefile) ?? '')?.join('\n') ?? '');
  return recipe.includes(UNKNOWN) ? undefined : findLaunch(recipe);
}
