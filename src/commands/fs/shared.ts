import { jsonFlag, layoutFlag } from '../../cli/flags.js';
import { Args, type Interfaces } from '@oclif/core';
import { printJson, say } from '../../cli/output.js';

export const operand = (description: string): Interfaces.Arg<string | undefined> =>
  Args.string({ description, ignoreStdin: true });

export const requiredOperand = (description: string): Interfaces.Arg<string> =>
  Args.string({ description, required: true, ignoreStdin: true });

export const image = requiredOperand('A file system image.');

export const imageFlags = { layout: layoutFlag, json: jsonFlag };

/** Like cp and rm, a command that copies or removes says nothing when all went well. */
export function reportQuietly(report: { warnings: string[] }, json: boolean): void {
  if (json) printJson(report);
  else for (const warning of report.warnings) say(`warning: ${warning}`);
}
