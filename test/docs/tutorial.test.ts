// Follows docs/tutorial.md as a reader would: it saves the page's files, runs its commands and compares their output.
import { readFileSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { cli, folder, inProject } from '../support/host.js';

/** Splits a command into words. The tutorial needs nothing of a shell but single quotes. */
const wordsOf = (command: string) => [...command.matchAll(/'([^']*)'|\S+/g)].map(([word, quoted]) => quoted ?? word);

const withoutTrailingSpaces = (text: string) => text.replace(/ +$/gm, '').trimEnd();

/** A line of `...` stands for any lines, and `...` inside a line stands for any part of that line. */
function patternOf(shown: string) {
  const escaped = (text: string) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const lines = shown.split('\n').map((line) => (line === '...' ? '[^]*' : line.split('...').map(escaped).join('.*')));
  return new RegExp(`^${lines.join('\n')}$`);
}

it('the tutorial prints what it shows', async () => {
  const page = readFileSync(inProject('docs/tutorial.md'), 'utf8');
  const at = folder();
  const commandsRun: string[] = [];
  for (const [, before, language, body] of page.matchAll(/([^]*?)^```(\w*)\n([^]*?)^```$/gm)) {
    if (language !== 'console') {
      const name = /save\s+this\s+as\s+`([^`]+)`:\s*$/i.exec(before)?.[1];
      expect(name, `the page must say where to save:\n${body}`).toBeDefined();
      writeFileSync(at(name), body);
      continue;
    }
    for (const step of body.split(/^\$ /m).slice(1)) {
      const [command, ...lines] = step.trimEnd().split('\n');
      const [program, ...args] = wordsOf(command);
      expect(program).toBe('xv6');
      const shown = lines.join('\n');
      const { all, exitCode } = await cli(args, { cwd: at(), all: true, env: { GITHUB_STEP_SUMMARY: undefined } });
      expect(withoutTrailingSpaces(all), command).toMatch(patternOf(shown));
      expect(exitCode, command).toBe(/^FAIL/m.test(shown) ? 1 : 0);
      commandsRun.push(command);
    }
  }
  expect(commandsRun).toEqual(page.match(/(?<=^\$ ).*/gm));
});
