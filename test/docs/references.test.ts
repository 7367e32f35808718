// Checks that what the manual refers to exists: its links, their anchors, and the source that it cites.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { expect, it } from 'vitest';
import { inProject } from '../support/host.js';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(inProject('docs')).flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : [])),
];

const read = (path: string) => readFileSync(inProject(path), 'utf8');
const exists = (path: string) => existsSync(inProject(path));
const proseOf = (page: string) => read(page).replace(/^```[^]*?^```$/gm, '');
const captures = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, captured]) => captured);

/** Returns the anchors that GitHub gives to a page's headings. */
const anchorsOf = (page: string) =>
  captures(proseOf(page), /^#+ (.*)/gm).map((title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

const linksOf = (page: string) =>
  captures(proseOf(page), /\]\((?!https?:)([^)]+)\)/g).map((link) => {
    const [path, anchor] = link.split('#');
    return { page, link, anchor, target: path ? posix.join(posix.dirname(page), path) : page };
  });

it('every relative link leads to a file, and to a heading if it has an anchor', () => {
  const links = PAGES.flatMap(linksOf);
  expect(links.length).toBeGreaterThan(50);
  const isBroken = ({ target, anchor }) => !exists(target) || (anchor && !anchorsOf(target).includes(anchor));
  expect(links.filter(isBroken)).toEqual([]);
});

it('the README links to every page', () => {
  const linked = linksOf('README.md').map(({ target }) => target);
  expect(PAGES.filter((page) => page !== 'README.md' && !linked.includes(page))).toEqual([]);
});

it('every path that a page cites from the top of the repository exists', () => {
  const path = /(?<![\w/.-])((?:src|test|docs|bench|scripts|examples|userland|\.ci)\/[\w./-]*[\w/])/g;
  // A recipe tells the reader to create these files.
  const created = captures(read('CONTRIBUTING.md'), /[Cc]reate\s+`([^`]+)`/g);
  const cited = PAGES.flatMap((page) => captures(read(page), path).map((path) => ({ page, path })));
  expect(cited.length).toBeGreaterThan(30);
  expect(cited.filter(({ path }) => !exists(path) && !created.includes(path))).toEqual([]);
});

it('the table of source folders names only what exists, and everything at the top of src/', () => {
  const [table] = /^\| In `src\/`[^]*?\n\n/m.exec(read('docs/architecture.md'));
  const named = captures(table, /^\| (.*?) \|/gm)
    .slice(1)
    .flatMap((cell) => captures(cell, /`(.*?)`/g));
  expect(named.filter((path) => !exists(`src/${path}`))).toEqual([]);
  const tops = named.map((path) => path.split('/')[0]);
  expect(readdirSync(inProject('src')).filter((name) => !tops.includes(name))).toEqual([]);
});

it("the lines that a recipe's diff keeps or removes are in the file that it names", () => {
  const diffs = [...read('CONTRIBUTING.md').matchAll(/^```diff\n--- (.*)\n([^]*?)^```$/gm)];
  expect(diffs.length).toBeGreaterThan(3);
  for (const [, path, body] of diffs)
    for (const line of captures(body, /^[ -](.*)/gm)) expect(read(path), path).toContain(line);
});
