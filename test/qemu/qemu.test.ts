import { chmodSync, readdirSync, readFileSync } from 'node:fs';
import { delimiter } from 'node:path';
import { execaSync } from 'execa';
import { describe, expect, it, vi } from 'vitest';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { riscvNeeds } from '../../dist/qemu/riscv-needs.js';
import { cli, folder, has } from '../support/host.js';
import { tinyKernel } from '../boot/tiny-kernel.js';

const assembled = (code: string) =>
  tinyKernel({
    strip: true,
    source: `asm(".globl start\\nstart: ${code}\\n.section .rodata\\n.string \\"xv6 kernel is booting\\"");`,
  });
const [kernel, withSstc, withoutPmp] = await Promise.all([
  tinyKernel(),
  assembled('csrw 0x14d, a0'),
  assembled('mret'),
]);
const image = folder({ disk: new Uint8Array(4096) })('disk');

/** An environment whose QEMU is a script, or is missing. */
function withQemu(script?: string) {
  const at = folder(script ? { 'qemu-system-riscv64': `#!/bin/sh\n${script}\n` } : {});
  if (script) chmodSync(at('qemu-system-riscv64'), 0o755);
  return { env: { PATH: script ? at() + delimiter + process.env.PATH : at(), TMPDIR: at() }, at };
}
const bootOnQemu = (options, ...args: string[]) => cli(['boot', '--engine', 'qemu', '--kernel', ...args], options);

describe('what a kernel needs of QEMU is read from its code', () => {
  it.each([
    ['lui a5, 0x10001; sw a4, 64(a5)', { hasModernVirtio: false }],
    ['lui t1, 0x10001; addi t2, t1, 48; addi t2, t2, 16; mv t3, t2; sw t0, 0(t3)', { hasModernVirtio: false }],
    ['lui a5, 0x10001; sw a4, 64(a5); sw a4, 68(a5)', { hasModernVirtio: undefined }],
    ['lui a5, 0x10001; sw a4, 68(a5)', { hasModernVirtio: true }],
    ['lui a5, 0x10002; sw a4, 64(a5)', { hasModernVirtio: undefined, usesSstc: false, lacksPmp: false }],
    ['csrw pmpcfg0, a0; csrw 0x14d, a0; mret', { usesSstc: true, lacksPmp: false }],
  ])('%s', async (code, expected) => {
    expect(riscvNeeds(ElfFile.parse(readFileSync(await assembled(code))))).toMatchObject(expected);
  });
});

describe.skipIf(process.platform === 'win32')('QEMU', () => {
  it('is exit 3 with the install command when missing, and doctor says so', async () => {
    const { env } = withQemu();
    const { exitCode, stderr } = await bootOnQemu({ env }, kernel);
    expect([exitCode, stderr]).toEqual([3, expect.stringMatching(/not installed\n.*(install|-S) qemu/)]);
    const doctor = await cli(['doctor', '--json'], { env });
    const { compilers, engines } = JSON.parse(doctor.stdout);
    expect(doctor.exitCode).toBe(0);
    expect(compilers[0]).toMatchObject({
      name: 'bundled clang',
      found: true,
      version: expect.stringMatching(/^\d+\./),
    });
    expect(engines.at(-1)).toMatchObject({ found: false, remedy: expect.stringContaining('qemu') });
  });

  it.each([
    ['7.1.0', withSstc, /Sstc extension, which QEMU 7.1.0 lacks/],
    ['6.2.0', withoutPmp, /\(PMP\), so it hangs on QEMU 6 and later, and this is 6.2.0/],
    ['8.2.2', withSstc, /8.2.2 did not start: no such machine/],
  ])('%s: a mismatch or a failure to start is explained', async (version, kernel, message) => {
    const { env, at } = withQemu(
      `[ "$1" = --version ] && echo "QEMU emulator version ${version} (x)" && exit; echo no such machine >&2; exit 1`,
    );
    const { exitCode, stderr } = await bootOnQemu({ env }, kernel, image);
    expect([exitCode, stderr]).toEqual([3, expect.stringMatching(message)]);
    expect(readdirSync(at())).toEqual(['qemu-system-riscv64']);
  });

  describe.runIf(process.platform === 'linux' && has('qemu-system-riscv64'))('is not left running', () => {
    const isRunning = (pid: number) => {
      try {
        return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
      } catch {
        return false;
      }
    };

    it.each([
      ['SIGKILL to us', (us) => process.kill(us, 'SIGKILL'), { signal: 'SIGKILL' }],
      ['SIGTERM to us', (us) => process.kill(us, 'SIGTERM'), { exitCode: 143 }],
      ['SIGTERM to QEMU', (_, qemu) => process.kill(qemu, 'SIGTERM'), { exitCode: 3 }],
    ])('after %s', async (_, stop, expected) => {
      const real = execaSync('sh', ['-c', 'command -v qemu-system-riscv64']).stdout;
      const { env, at } = withQemu(`echo $$ > "$TMPDIR/pid"; exec "${real}" "$@"`);
      const child = bootOnQemu({ env }, kernel, image, '--run', 'echo up', '--run', 'spin');
      await new Promise((resolve) => child.stdout.once('data', resolve));
      const qemu = Number(readFileSync(at('pid'), 'utf8'));
      expect(isRunning(qemu)).toBe(true);
      stop(child.pid, qemu);
      expect(await child).toMatchObject(expected);
      await vi.waitFor(() => {
        expect(isRunning(qemu)).toBe(false);
        expect(readdirSync(at()).sort()).toEqual(['pid', 'qemu-system-riscv64']);
      }, 10_000);
    });
  });
});
