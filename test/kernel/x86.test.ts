import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { boot, run, TARGET_NAMES } from '../../dist/index.js';
import { folder, inProject, program, programFor } from '../support/host.js';

const source = (body: string, before = '') => folder({ 'a.c': program(body, before) })('a.c');
const ran = (body: string, options = {}, before = '') => run({ file: source(body, before), ...options });

describe('a faulting program is killed, and the cause is said in words', () => {
  it.each([
    ['*(volatile int *)0x500000 = 1;', 'trap 14 err 6', /wrote to 0x500000, past the end of its memory/],
    ['argc = *(volatile int *)0x80100000;', 'trap 14 err 5', /read 0x80100000, an address that belongs to the kernel/],
    ['volatile char big[5000]; big[argc] = 1;', 'trap 14 err 7', /stack overflow/],
    ['printf(1, "%d", 7 / (argc - 1));', 'trap 0 err 0', /divided by zero/],
    [
      'short cw = 0x37b; asm volatile("fldcw %0; fldz; fld1; fdiv %%st(1); fwait" :: "m"(cw));',
      'trap 16 err 0',
      /x87 .* "division by zero"/,
    ],
    ['asm volatile("pxor %xmm0, %xmm0");', 'trap 6 err 0', /vector instruction \(SSE/],
    ['asm volatile("rdtsc" ::: "eax", "edx");', 'trap 6 err 0', /instruction rdtsc/],
    ['__builtin_trap();', 'trap 6 err 0', /ud2/],
    ['asm volatile("cli");', 'trap 13 err 0', /instruction cli, which only the kernel may use/],
    ['asm volatile("int $0x80");', 'trap 13 err 1026', /int \$128/],
  ])('%s', async (body, trap, cause) => {
    const result = await ran('culprit(argc); printf(1, "survived");', {}, `static void culprit(int argc) { ${body} }`);
    expect(result).toMatchObject({
      outcome: 'failed',
      output: expect.stringMatching(`^pid 2 a: ${trap} on cpu 0 eip 0x\\w+ addr 0x\\w+--kill proc\n$`),
    });
    expect(result.notices.at(-1)).toMatch(/^pid 2 \(a\) was killed in culprit/);
    expect(result.notices.at(-1)).toMatch(cause);
  });

  it('a call through a wild pointer names the caller', async () => {
    const { notices } = await ran('((void (*)(void))0x700000)();');
    expect(notices).toEqual([expect.stringMatching(/after a call in main \(a.c:\d\): it jumped to 0x700000/)]);
  });

  it('a return to the fake return address', async () => {
    const probe = readFileSync(inProject('test/cases/exec/x86/plain.elf'));
    probe[probe.readUInt32LE(52 + 4) + probe.readUInt32LE(24)] = 0xc3;
    const { output, notices } = await run({ file: folder({ p: probe })('p') });
    expect(output).toBe('pid 2 p: trap 14 err 5 on cpu 0 eip 0xffffffff addr 0xffffffff--kill proc\n');
    expect(notices).toEqual([expect.stringMatching(/main returned.*exit\(\)/)]);
  });

  it('on x86-2009, as a protection fault', async () => {
    expect((await ran('*(volatile int *)0x500000 = 1;', { target: 'x86-2009' })).output).toMatch(
      /^pid 2 a: trap 13 err 0 on cpu 0 eip \w+ -- kill proc\n$/,
    );
  });

  it('memory that sbrk gave back is gone at once', async () => {
    expect((await ran('volatile char *p = sbrk(4096); *p = 1; sbrk(-4096); *p = 2;')).outcome).toBe('failed');
  });

  it('the shell goes on', async () => {
    const result = await boot({ add: [source('*(volatile int *)-4 = 1;')], commands: ['a', 'echo next'] });
    expect(result).toMatchObject({ outcome: 'finished', output: expect.stringMatching(/kill proc\nnext\n$/) });
  });
});

describe.each(TARGET_NAMES)('limits on %s', (target) => {
  const ran = (body: string, options: object) =>
    run({ file: folder({ 'a.c': programFor(target, body) })('a.c'), ...options });

  it('a fork bomb ends as a timeout', async () => {
    expect(await ran('for (;;) fork();', { target, timeout: 1 })).toMatchObject({
      outcome: 'timeout',
      reason: expect.stringMatching(/and \d+ more/),
    });
  });

  it('endless sbrk fails at the end of memory, and exit gives it all back', async () => {
    const body =
      'for (int i = 0; i < 2; i++) { if (!fork()) { int n = 0; while (sbrk(65536) != (char *)-1) n++; printf(1, "%d ", n); exit(); } wait(); }';
    const [first, second] = (await ran(body, { target })).output.split(' ').map(Number);
    expect(second).toBe(first);
    // The 2009 kernel needs room for the old segment and the new one together.
    expect(Math.round(first / (target === 'x86-2009' ? 1 : 16))).toBe({ x86: 222, 'x86-2009': 8, riscv: 127 }[target]);
  });

  it('there are 64 processes, and 100 open files', async () => {
    const body = `
      int ends[2], opened = 0, children = 0, pid; char byte;
      pipe(ends);
      for (int i = 0; i < 10; i++) {
        if (!fork()) { char n = 0; while (open("/", 0) >= 0) n++; write(ends[1], &n, 1); sleep(5); exit(); }
        read(ends[0], &byte, 1); opened += byte;
      }
      while (wait() > 0);
      while ((pid = fork()) > 0) children++;
      if (pid) printf(1, "%d %d", opened + 3, children + 2);`;
    expect((await ran(body, { target })).output).toBe('100 64');
  });

  it('a full disk fails the call, and says so once', async () => {
    const body =
      'static char b[512]; char name[] = "a0"; for (; name[1] <= \'9\'; name[1]++) { int fd = open(name, O_CREATE | O_RDWR); while (write(fd, b, 512) == 512); }';
    expect(await ran(body, { target })).toMatchObject({
      outcome: 'finished',
      notices: [expect.stringContaining('no free block')],
    });
  });
});

it('says when the 2009 kernel would have crashed', async () => {
  expect((await ran('sbrk(1);', { target: 'x86-2009' })).notices).toEqual([expect.stringContaining('whole pages')]);
});

it('an unknown system call fails', async () => {
  expect((await ran('int r = 99; asm volatile("int $64" : "+a"(r)); printf(1, "%d", r);')).output).toBe(
    '2 a: unknown sys call 99\n-1',
  );
});

it('preempts, and gives the same run every time', async () => {
  const file = source(
    'char *mark = fork() ? "a" : "b"; for (int i = 0; i < 20; i++) { for (volatile int n = 0; n < 700000; n++); printf(1, mark); } wait();',
  );
  const [first, second] = [await run({ file }), await run({ file })];
  expect(first.output).toMatch(/^(a+b+){4,}a*$/);
  expect(second).toEqual(first);
});

it('counts a sleep in guest time', async () => {
  const { output, guestSeconds } = await ran('sleep(2000); printf(1, "%d", uptime());');
  expect([output, Math.round(guestSeconds)]).toEqual(['2000', 20]);
});

it('the right output and then a hang is a timeout, which says where', async () => {
  expect(await ran('printf(1, "right\\n"); for (;;);', { timeout: 0.1 })).toMatchObject({
    outcome: 'timeout',
    output: 'right\n',
    reason: expect.stringMatching(/0\.1 s of guest time: pid 2 \(a\) runs in main/),
  });
});

it('running through 100 MB of zeros is a timeout, and no hang', async () => {
  const result = await ran('asm volatile("jmp *%0" :: "r"(sbrk(100 << 20)), "a"(&argc));', { timeout: 1 });
  expect(result).toMatchObject({ outcome: 'timeout', reason: expect.stringContaining('code that is always new') });
});

it('a script has a timeout by default', async () => {
  expect(await ran('for (;;) sleep(100);')).toMatchObject({ outcome: 'timeout', guestSeconds: 30 });
});

it('a deadlock ends the run at once', async () => {
  expect(await ran('int ends[2]; pipe(ends); read(ends[0], ends, 1);')).toMatchObject({
    outcome: 'deadlock',
    reason: expect.stringContaining('empty pipe'),
  });
});

it('the death of init is a panic', async () => {
  expect(await boot({ commands: ['kill 1', 'echo never'] })).toMatchObject({
    outcome: 'panic',
    output: '',
    reason: expect.stringContaining('init exiting'),
  });
});

it('each process has its own x87, which fork copies and exec resets', async () => {
  const { output } = await ran(`
    unsigned short control = 0xf7f, status;
    int value = 7;
    if (argc == 1) {
      asm volatile("fldcw %0; fildl %1" :: "m"(control), "m"(value));
      int child = fork();
      if (!child) asm volatile("fadd %st, %st");
      else wait();
      asm volatile("fistl %0; fnstcw %1" : "=m"(value), "=m"(control));
      printf(1, "%d %x, ", value, control);
      if (child) exec(argv[0], (char *[]){argv[0], "again", 0});
    } else {
      asm volatile("fnstcw %0; fnstsw %1" : "=m"(control), "=m"(status));
      printf(1, "%x %x", control, status);
    }`);
  expect(output).toBe('14 F7F, 7 F7F, 37F 0');
});
