// Checks, runs and judges the parts of a test that use the keyboard, the mouse and the screen.
import type { GuestResult, ScreenOptions } from '../session/options.js';
import { findScreenMismatch, hasScreenChecks } from '../session/screen-checks.js';
import { needsPs2, type Problem, problemOfChecks, problemOfStep } from '../session/steps.js';
import type { Target } from '../targets/index.js';
import type { Test } from './assignment.js';
import type { KeyPath } from './parse.js';

/** A problem's `path` starts at its test. */
type PlacedProblem = Problem & { readonly path: KeyPath };

const usesScreen = (test: Test): boolean => test.steps !== undefined || hasScreenChecks(test);

/** Returns why a test could never run, whatever the submission. */
export function problemOfScreenTest(test: Test): PlacedProblem | undefined {
  if (test.run.length === 0 && !usesScreen(test))
    return { path: [], message: '"run" is missing', remedy: 'Give the test a command to run, or "steps".' };
  if (screenOptionsOf(test).steps) {
    if (test.stdin !== undefined)
      return { path: ['stdin'], message: '"stdin" needs "run" and no "steps"', remedy: 'Type the text in a step.' };
    if (test.crashSweep)
      return { path: ['crashSweep'], message: '"crashSweep" needs "run" and no "steps"', remedy: 'Make two tests.' };
  }
  for (const [i, step] of (test.steps ?? []).entries()) {
    const problem = problemOfStep(step);
    if (problem) return { ...problem, path: ['steps', i] };
  }
  const problem = problemOfChecks(test);
  return problem && { ...problem, path: [] };
}

/** Returns why a test could never run on this kind of kernel. */
export function problemWithKernel(test: Test, kernel: 'builtin' | 'tree', target: Target): PlacedProblem | undefined {
  if (kernel === 'builtin' && usesScreen(test))
    return { path: [], message: 'the built-in kernel has no screen, keyboard or mouse', remedy: 'Set "kernel: tree".' };
  const step = target.architecture.name === 'i386' ? -1 : (test.steps?.findIndex(needsPs2) ?? -1);
  if (step < 0) return undefined;
  const message = `${target.name} has no keyboard or mouse`;
  return { path: ['steps', step], message, remedy: 'Use "type", which types on the serial line.' };
}

/** After steps, the test's own checks get time to pass, as those of a step do. They must still hold at the end. */
export function screenOptionsOf(test: Test): ScreenOptions {
  if (!usesScreen(test)) return {};
  const { run, steps, screen, notOnScreen, cursor } = test;
  if (!steps && run.length > 0) return { screen: true };
  return {
    screen: true,
    steps: [...(steps ?? []), ...(hasScreenChecks(test) ? [{ screen, notOnScreen, cursor }] : [])],
  };
}

/** Returns why the screen fails the test, at a step or at the end. */
export function screenFailureOf(test: Test, { failedStep, reason, screen }: GuestResult): string | undefined {
  if (failedStep !== undefined && failedStep <= (test.steps?.length ?? 0)) return reason;
  return screen && findScreenMismatch(test, screen);
}
