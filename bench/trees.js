// Compares real kernels on the built-in machine with the same command under --engine qemu.
import { existsSync, readFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { readKernel } from '../dist/boot/real-kernel.js';
import { findBuiltTree } from '../dist/boot/tree.js';
import { targetOfImage } from '../dist/fs/mount.js';
import { build, doctor } from '../dist/index.js';
import { findV86 } from './find-v86.js';
import { idleWork } from './idle.js';
import { here, HOST, PROGRAMS, report, scratch, timed, timedWithMemory, xv6 } from './measure.js';
import { mkfsWork } from './mkfs.js';

const MAX_MEGABYTES = 400;
/** The timeouts in seconds of guest time. The x86 kernel can hang on QEMU with 2 CPUs. */
const TIMEOUT = { builtin: '3600', qemu: '600' };
/** The CPUs of the row `smp`, and the ratios to QEMU that we aim for, by architecture. */
const AIMS = {
  i386: { cpus: 2, usertests: 0.4, smp: 0.15, spinningSmp: 0.15 },
  riscv64: { cpus: 3, usertests: 0.25, smp: 0.25, spinningSmp: 0.15 },
};

function usertests(tree, cpus) {
  const command = tree.has('_usertests', '-q\0') ? 'usertests -q' : 'usertests';
  return {
    title: `\`${command}\`, ${cpus} CPU${cpus === 1 ? '' : 's'}`,
    flags: ['--cpus', String(cpus), '--run', command],
    shows: /ALL TESTS PASSED/,
  };
}

async function added(tree, source) {
  const { programs } = await build({ sources: [source], target: tree.target.name, out: scratch });
  return ['--add', programs[0].path];
}

async function memoryWork(tree) {
  const once = usertests(tree, 1);
  const tenTimes = {
    title: `${once.title}, ten times`,
    flags: ['--cpus', '1', ...(await added(tree, here('programs/again.c'))), '--run', `again ${once.flags.at(-1)}`],
    shows: /(ALL TESTS PASSED[^]*?){10}/,
  };
  const strangers = {
    title: '5,000 different programs, 1 CPU',
    flags: ['--cpus', '1', ...(await added(tree, here('programs/strangers.c'))), '--run', 'strangers'],
    shows: /^5000$/m,
  };
  return [once, tenTimes, strangers].map((work) => ({ ...work, isMemory: true }));
}

/**
 * Each function returns the workloads of one row. A workload's output must match `shows`, or else be the same on both
 * engines. A `race` has its own baseline, and `figures` need none.
 */
export const ROWS = {
  usertests: (tree) => [
    { ...usertests(tree, 1), limit: tree.aims.usertests, onV86: tree.isX86 && findV86() && 'usertests' },
  ],
  smp: (tree) => [{ ...usertests(tree, tree.aims.cpus), limit: tree.spins ? tree.aims.spinningSmp : tree.aims.smp }],
  programs: (tree) =>
    Promise.all(
      PROGRAMS.map(async (name) => ({
        title: `${name}, 1 CPU`,
        flags: ['--cpus', '1', ...(await added(tree, here(`programs/${name}.c`))), '--run', name],
        limit: 1,
      })),
    ),
  // On RISC-V, floating point is integer code like any other.
  float: async (tree) =>
    tree.isX86
      ? [
          {
            title: 'nbody, on the x87, 1 CPU',
            flags: ['--cpus', '1', ...(await added(tree, here('programs/nbody.c'))), '--run', 'nbody'],
            limit: 1,
          },
        ]
      : [],
  boot: () => [{ title: 'boot to the prompt', flags: [], limit: 1.5 }],
  sleep: async (tree) => [
    {
      title: 'a sleep of 100 ticks',
      flags: [...(await added(tree, here('../userland/bin/sleep.c'))), '--run', 'sleep 100'],
      limit: tree.spins ? 0.1 : undefined,
    },
  ],
  idle: idleWork,
  memory: memoryWork,
  mkfs: mkfsWork,
};

async function openTree(folder) {
  const { kernel, image } = await findBuiltTree(folder);
  const target = (image && targetOfImage(readFileSync(image))) ?? (await readKernel(kernel)).target;
  const has = (name, text) =>
    ['', 'user', 'kernel']
      .map((part) => join(folder, part, name))
      .some((path) => existsSync(path) && readFileSync(path).includes(text));
  const { name } = target.architecture;
  return { folder, target, has, isX86: name === 'i386', aims: AIMS[name], spins: !has('proc.c', 'wfi') };
}

function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** `measured` has our runs by their flags, so that the row `memory` need not repeat those of `usertests`. */
async function benchWork({ folder }, { title, flags, shows, limit, isMemory, race, figures, onV86 }, runs, measured) {
  const name = basename(folder);
  if (figures) return reportFigures(name, figures, runs);
  if (race) {
    const pairs = Array.from({ length: runs }, race);
    return reportTimes(
      [name, title],
      [0, 1].map((side) => pairs.map((pair) => pair[side])),
      limit,
    );
  }
  const command = (engine) =>
    xv6('boot', folder, '--no-build', '--engine', engine, '--timeout', TIMEOUT[engine], ...flags);
  const known = isMemory && measured.get(String(flags));
  const [ours, qemu, v86] = [known || [], [], []];
  while (ours.length < runs) {
    ours.push(timedWithMemory(command('builtin')));
    if (!isMemory) qemu.push(timed(command('qemu')));
    if (onV86) v86.push(timed([process.execPath, here('v86.js'), folder, onV86]));
  }
  measured.set(String(flags), ours);
  const wrong = [...ours, ...qemu, ...v86].find(({ stdout }) =>
    shows ? !shows.test(stdout) : stdout !== ours[0].stdout,
  );
  if (wrong) throw new Error(`${title} went wrong in ${folder}:\n${wrong.stdout.slice(-500)}`);

  if (isMemory) {
    const megabytes = median(ours.map((run) => run.megabytes));
    return report([name, `peak memory of ${title}`, '', ''], megabytes, 0, MAX_MEGABYTES, ' MB');
  }
  reportTimes([name, title], [ours, qemu], limit);
  if (onV86) reportTimes([name, `${title}, with v86 in QEMU's place`], [ours, v86], limit);
}

async function reportFigures(name, measure, runs) {
  const all = [];
  while (all.length < runs) all.push(await measure());
  for (const [i, { title, limit, unit }] of all[0].entries())
    report([name, title, '', ''], median(all.map((run) => run[i].value)), 1, limit, unit);
}

function reportTimes(cells, sides, limit) {
  const seconds = sides.map((each) => median(each.map((run) => run.milliseconds)) / 1000);
  report([...cells, ...seconds.map((time) => `${time.toFixed(2)} s`)], seconds[0] / seconds[1], 2, limit, '×');
}

export async function benchTrees({ trees, rows, runs }) {
  // npm runs scripts in the package's folder.
  const opened = await Promise.all(trees.map((folder) => openTree(resolve(process.env.INIT_CWD ?? '', folder))));
  const qemus = (await doctor()).engines
    .filter(({ version }) => version)
    .map(({ name, version }) => `${name} ${version}`);
  console.log(`${[HOST, ...qemus].join(', ')}; medians of ${runs}\n`);
  console.log('| Tree | Work | Ours | Baseline | Result | Target |\n|---|---|---|---|---|---|');
  for (const tree of opened) {
    const measured = new Map();
    for (const row of rows) for (const work of await ROWS[row](tree)) await benchWork(tree, work, runs, measured);
  }
}
