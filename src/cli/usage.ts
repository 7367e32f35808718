// Turns oclif's complaints about a command line into errors that say what was probably meant.
import type { Command, Config } from '@oclif/core';
import editDistance from 'damerau-levenshtein';
import { InputError } from '../errors.js';
import { printable } from '../text.js';

const SEE_USAGE = 'Add --help to see the usage.';

export function usageError(error: Error & { flags?: string[] }, argv: string[], config: Config): InputError {
  const words = (argv[0] === 'help' ? argv.slice(1) : argv).flatMap((word, i) => (i === 0 ? word.split(':') : word));
  const command = config.findCommand(words.slice(0, 2).join(':')) ?? config.findCommand(words[0] ?? 'help');
  if (!command) return unknownCommand(words, config);

  const message = error.message.replace(/\s*See more help with --help\s*$/, '');
  if (error.flags) return new InputError(printable(message), adviceOnFlag(error.flags[0], command));
  const [, value, choices] = /^Expected (?:--[\w-]+=)?(.*) to be one of: (.*)$/.exec(message) ?? [];
  const meant = choices && didYouMean(closest(value, choices.split(', ')));
  return new InputError(message, meant || SEE_USAGE);
}

function unknownCommand([first, second = '']: string[], config: Config): InputError {
  const ids = config.commandIDs.map((id) => id.split(':'));
  const under = (topic: string): string[] => ids.flatMap(([head, name]) => (head === topic && name) || []);
  if (under(first).length > 0) {
    const meant = didYouMean(closest(second, under(first)).map((name) => `xv6 ${first} ${name}`));
    return new InputError(
      `command "${first} ${printable(second)}" not found`,
      meant ?? `After xv6 ${first} comes one of: ${under(first).join(', ')}.`,
    );
  }

  const withSubcommand = (head: string): string => [head, ...closest(second, under(head)).slice(0, 1)].join(' ');
  // The name may be right but lack its topic, as in `xv6 ls`.
  const inTopics = ids.filter(([, name]) => name === first).map((id) => id.join(' '));
  const heads = [...new Set(ids.map(([head]) => head)), '--version'];
  const meant = inTopics.length > 0 ? inTopics : closest(first, heads).map(withSubcommand);
  return new InputError(
    `command "${printable(first)}" not found`,
    didYouMean(meant.map((name) => `xv6 ${name}`)) ??
      `${first.startsWith('-') ? 'Flags go after the command. ' : ''}Run xv6 help to see the commands.`,
  );
}

function adviceOnFlag(typed: string, { flags, usage }: Command.Loadable): string {
  const names = Object.entries(flags).flatMap(([name, flag]) =>
    flag.type === 'boolean' && flag.allowNo ? [`--${name}`, `--no-${name}`] : `--${name}`,
  );
  const meant = didYouMean(closest(typed.split('=')[0], [...names, '--help']));
  const passesArguments = String(usage).includes('[-- ');
  const dashes = passesArguments && `If it is for the program, put -- before it: -- ${printable(typed)}`;
  return [meant, dashes].filter(Boolean).join(' ') || SEE_USAGE;
}

/** Returns the choices within one edit of `typed`, or else those that start with it, or else those within two edits. */
function closest(typed: string, choices: readonly string[]): string[] {
  const bare = (word: string): string => word.replace(/^[-\u2013\u2014]+/, '').toLowerCase();
  const word = bare(typed);
  if (word.length < 2 || word.length > 40) return [];
  const steps = choices.map((choice) => editDistance(word, bare(choice)).steps);
  const least = Math.min(...steps);
  const nearest = choices.filter((_, i) => steps[i] === least);
  if (least <= 1) return nearest;
  const begun = choices.filter((choice) => bare(choice).startsWith(word));
  return begun.length === 0 && least <= 2 && word.length > 4 ? nearest : begun;
}

const didYouMean = (choices: string[]): string | undefined =>
  choices.length === 0 ? undefined : `Did you mean ${choices.join(' or ')}?`;
