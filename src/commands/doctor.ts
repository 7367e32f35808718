import { jsonFlag } from '../cli/flags.js';
import { Command } from '@oclif/core';
import { print, printJson } from '../cli/output.js';
import type { Finding } from '../doctor/doctor.js';

const HOST_LACKS_SOMETHING = 3;

export default class Doctor extends Command {
  static override summary = 'Report the compilers and engines that this host has';
  static override description = 'The exit code is 3 if the bundled compiler is missing. GCC and QEMU are optional.';
  static override flags = { json: jsonFlag };

  async run(): Promise<void> {
    const { flags } = await this.parse(Doctor);
    const { doctor } = await import('../doctor/doctor.js');
    const report = await doctor();
    if (!report.isReady) process.exitCode = HOST_LACKS_SOMETHING;
    if (flags.json) return printJson(report);
    const { node, host, compilers, engines, treeTools } = report;
    const list = (findings: Finding[]): string => findings.map(describe).join('');
    print(
      `Node ${node} on ${host}\n\nCompilers\n${list(compilers)}\nTools for course trees\n${list(treeTools)}\nEngines\n${list(engines)}`,
    );
  }
}

function describe({ name, version, found, targets, flag, remedy }: Finding): string {
  const use = `for ${targets.join(', ')}${flag ? `, with ${flag}` : ''}`;
  const advice = remedy ? `${' '.repeat(11)}${remedy}\n` : '';
  return `  ${found ? 'found  ' : 'missing'}  ${`${name} ${version ?? ''}`.padEnd(32)} ${use}\n${advice}`;
}
