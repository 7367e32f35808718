import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { mount } from '../../dist/fs/mount.js';
import { boot, mkfs, run } from '../../dist/index.js';
import { folder, inProject, riscvProgram } from '../support/host.js';

const ran = (body: string, options = {}, before = '') =>
  run({ file: folder({ 'a.c': riscvProgram(body, before) })('a.c'), ...options });

describe('a faulting program is killed, and the cause is said in words', () => {
  it.each([
    ['*(volatile int *)0x500000 = 1;', 'f', '500000', /wrote to 0x500000, past the end of its memory/],
    ['*(volatile int *)8 = 1;', 'f', '8', /read-only \(probably through a null pointer/],
    ['*(volatile char *)"text" = 1;', 'f', '\\w+', /read-only \(string literals/],
    ['argc = *(volatile int *)0x3ffffff000;', 'd', '3ffffff000', /belongs to the kernel/],
    [
      'argc = *(volatile int *)0x8000000000000004;',
      'd',
      '8000000000000004',
      /0x8000000000000004, .* no process can have/,
    ],
    ['volatile char big[5000]; big[argc] = 1;', 'f', '\\w+', /stack overflow/],
    ['for (volatile char *p = sbrklazy(1 << 30);; p += 4096) *p = 1;', 'f', '7e\\w+000', /no free page left/],
    ['asm volatile(".word 0x02b57553");', '2', '2b57553', /floating point instruction fadd\.d/],
    ['asm volatile(".word 0x20a5e533");', '2', '20a5e533', /sh3add \(extension Zba, of RVA23\)/],
    ['asm volatile("csrr a0, sstatus" ::: "a0");', '2', '10002573', /control register 0x100/],
    ['asm volatile("rdtime a0" ::: "a0");', '2', 'c0102573', /control register 0xc01/],
    ['asm volatile("wfi");', '2', '10500073', /wfi, which only the kernel may use/],
    ['__builtin_trap();', '2', '0', /unimp/],
    ['asm volatile("ebreak");', '3', '0', /ebreak/],
    ['asm volatile("amoadd.w x0, x0, (%0)" :: "r"(sbrk(0) - 7));', '6', '\\w+ff9', /atomic instruction/],
  ])('%s', async (body, cause, value, words) => {
    const result = await ran('culprit(argc); printf("survived");', {}, `static void culprit(int argc) { ${body} }`);
    expect(result).toMatchObject({
      outcome: 'failed',
      output: expect.stringMatching(
        `^usertrap\\(\\): unexpected scause 0x${cause} pid=2\n {12}sepc=0x\\w+ stval=0x${value}\n$`,
      ),
    });
    expect(result.notices.at(-1)).toMatch(/^pid 2 \(a\) was killed in culprit/);
    expect(result.notices.at(-1)).toMatch(words);
  });

  it('a call into data names the caller', async () => {
    const { output, notices } = await ran('((void (*)(void))argv)();');
    expect(output).toContain('scause 0xc');
    expect(notices).toEqual([expect.stringMatching(/after a call in main \(a.c:\d\): it jumped to .* cannot be run/)]);
  });

  it('a main that nothing called returns', async () => {
    const probe = readFileSync(inProject('test/cases/exec/riscv/plain.elf'));
    probe.writeUInt16LE(0x8082, probe.readUInt32LE(64 + 8) + probe.readUInt32LE(24));
    expect((await run({ file: folder({ p: probe })('p') })).notices).toEqual([expect.stringMatching(/main returned/)]);
  });
});

it.each([
  [
    'printf',
    'printf("%d %u %x %lx %ld %p", -1, -1, -1, -1L, 1L << 40, (void *)0xabc);',
    '-1 4294967295 FFFFFFFF FFFFFFFFFFFFFFFF 1099511627776 0x0000000000000ABC',
  ],
  [
    'an unknown call',
    'register long a0 asm("a0"); asm volatile("li a7, 99; ecall" : "=r"(a0) :: "a7"); printf("%ld", a0);',
    '2 a: unknown sys call 99\n-1',
  ],
  ['a tick is a tenth of a second', 'pause(250); printf("%d", uptime());', '250'],
  ['a lock that is taken already', 'static int lock = 1; printf("%d", __sync_lock_test_and_set(&lock, 1));', '1'],
  [
    'memory above 4 GiB, in a child too',
    'for (int i = 0; i < 5; i++) sbrklazy(1 << 30); char *p = sbrk(8); strcpy(p, "high"); if (!fork()) write(1, p, 4); else { wait(0); printf(" %lu", (uint64)p >> 30); }',
    'high 5',
  ],
  ['an sbrk with no second argument is eager', 'printf("%d", sys_sbrk(1 << 30, 0x1234) == SBRK_ERROR);', '1'],
  [
    'a copy stops at the first bad page',
    'int ends[2]; pipe(ends); char *end = sbrk(4096) + 4096; printf("%d ", write(ends[1], end - 3, 9)); printf("%d ", read(ends[0], end - 2, 9)); printf("%d", write(open("f", O_CREATE | O_RDWR), end - 3, 9));',
    '3 2 -1',
  ],
  [
    'a pointer has 64 bits',
    'printf("%d %d", open((char *)((uint64)"/" + (1L << 32)), 0), pipe((int *)((uint64)&argc | 1UL << 63)));',
    '-1 -1',
  ],
  [
    'a path has at most 127 bytes',
    'static char path[129]; memset(path, 47, 128); printf("%d %d", open(path, 0), open(path + 1, 0));',
    '-1 3',
  ],
  ['a pipe with no reader', 'int ends[2]; pipe(ends); close(ends[0]); printf("%d", write(ends[1], "x", 1));', '-1'],
  [
    'devices',
    'mknod("far", 10, 0); printf("%d %d", open("far", 0), open("console", O_CREATE | O_TRUNC | O_WRONLY));',
    '-1 3',
  ],
])('%s', async (_, body, output) => {
  expect(await ran(body)).toMatchObject({ outcome: 'finished', output });
});

it('a timeout says where', async () => {
  expect((await ran('for (;;);', { timeout: 0.1 })).reason).toMatch(/pid 2 \(a\) runs in main/);
});

it('sh and the tools have exit statuses, and > keeps the links', async () => {
  const reporter = riscvProgram(
    'int status; if (!fork()) exec("sh", (char *[]){"sh", "s", 0}); wait(&status); printf("%d\\n", status);',
  );
  const scripts = [
    'echo > f',
    'cat none > f',
    'cat none | wc > f',
    '(exit 7)',
    'exit 9; echo no',
    'rm none; exit',
    ')',
  ];
  const { output } = await boot({
    add: [folder({ 'status.c': reporter })('status.c')],
    commands: [...scripts.map((script) => `echo '${script}' > s; status`), 'ln f g; echo 42 > f; cat g'],
  });
  expect(output.match(/^\d+$/gm)).toEqual(['0', '1', '0', '7', '9', '1', '1', '42']);
});

describe('an image', () => {
  async function changed(change: (fs: ReturnType<typeof mount>['fs']) => void) {
    const image = folder()('fs.img');
    await mkfs({ image, target: 'riscv', size: 1000, logBlocks: 30 });
    const { fs } = mount(readFileSync(image), image);
    change(fs);
    writeFileSync(image, fs.disk.bytes);
    return image;
  }

  it('loses the orphans that a crash left', async () => {
    const image = await changed((fs) => {
      fs.hold(fs.find('wc'));
      fs.unlink(fs.placeOf('wc'));
    });
    await boot({ image, commands: ['echo'], save: true });
    expect(mount(readFileSync(image), image).fs.reclaimOrphans()).toEqual([]);
  });
});
