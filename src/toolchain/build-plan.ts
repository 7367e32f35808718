// Asks make what it would do in order to boot a tree, without letting it do that.
import { realpath } from 'node:fs/promises';
import { isAbsolute, join, normalize, relative } from 'node:path';
import { allowsDryRun, DRY_RUN_ARGUMENTS, parseDryRun } from './build-order.js';
import { findLaunch, type Launch, readLaunch } from './launch.js';
import { type MakeRequest, type MakeResult, runMake } from './make.js';
import { evaluateMakefile, readScript, staysInside } from './makefile-text.js';

export interface BuildPlan {
  /** How the tree boots. It is absent if the Makefile does not say. */
  readonly launch?: Launch;
  /** What make must build for that, with the kernel first. */
  readonly goals: readonly string[];
  /** Whether the dry run shows that they must be built. */
  readonly isStale?: boolean;
  /** The dry run, if it shows that those goals are up to date. */
  readonly upToDate?: MakeResult;
}

/** The dry run evaluates the Makefile, which can run commands, so it happens in the jail of the request. */
export async function planBuild(request: MakeRequest): Promise<BuildPlan> {
  const { tree } = request;
  const { folder, launchGoal } = tree;
  if (launchGoal === undefined) return { goals: tree.goals };
  const dryRun = allowsDryRun(tree.makefileText)
    ? await runMake({
        ...request,
        tree: { ...tree, goals: [launchGoal] },
        flags: [...DRY_RUN_ARGUMENTS, '--ignore-errors'],
        jobs: 1,
      })
    : undefined;
  const { steps, prerequisites } = parseDryRun(dryRun?.log ?? '');
  const top = await realpath(folder);
  const inTree = (path: string): string => (isAbsolute(path) ? relative(top, path) : normalize(path));

  for (const { target, recipe } of steps.toReversed()) {
    const found = findLaunch(recipe) ?? (target === launchGoal ? await findLaunchInScript(recipe, folder) : undefined);
    if (!found) continue;
    const launch = { ...found, kernel: inTree(found.kernel), image: found.image && inTree(found.image) };
    const named = [...prerequisites.keys()];
    const goals = filesOf(launch).map((file) => named.find((each) => inTree(each) === file));
    // A file without a rule of its own is made in passing by something that the goal needs, or by the default goal.
    if (!goals.every((goal) => goal !== undefined)) return { launch, goals: prerequisites.get(target) ?? [] };
    const isStale = steps.some((step) => goals.includes(step.target));
    return { launch, goals, isStale, upToDate: isStale ? undefined : dryRun };
  }
  const launch = readLaunch(await evaluateMakefile(await readScript(join(folder, tree.makefile)), folder));
  return { launch, goals: launch ? filesOf(launch) : tree.goals };
}

export const filesOf = ({ kernel, image }: Launch): string[] => (image === undefined ? [kernel] : [kernel, image]);

async function findLaunchInScript(recipe: string, folder: string): Promise<Launch | undefined> {
  const [, script] = /^(?:(?:ba)?sh )?([\w.-]*\/[\w./-]+|[\w.-]+\.sh)(?=\s|$)/m.exec(recipe) ?? [];
  const real = script && (await realpath(join(folder, script)).catch(() => undefined));
  // In a submission, a link could lead to any file of the host.
  return real && staysInside(relative(await realpath(folder), real)) ? findLaunch(await readScript(real)) : undefined;
}
