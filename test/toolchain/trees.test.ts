import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect, it } from 'vitest';
import { resolveTree } from '../../dist/boot/tree.js';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { boot, buildTree, test } from '../../dist/index.js';
import { DRY_RUN_ARGUMENTS, orderRules } from '../../dist/toolchain/build-order.js';
import { makeTree } from '../../dist/toolchain/build-tree.js';
import { readCourseTree } from '../../dist/toolchain/course-tree.js';
import { findLaunch } from '../../dist/toolchain/launch.js';
import { parseMakeArguments } from '../../dist/toolchain/make-arguments.js';
import { findTreeToolchain } from '../../dist/toolchain/tree-toolchain.js';
import { assignment, standInToolchain, tinyTree } from '../grader/support.js';
import { cli, folder, has } from '../support/host.js';

const canMake = has('make') && has('gcc') && has('perl');
const tiny = await tinyTree();
const toolchain = standInToolchain();
const failure = (promise) => promise.then(expect.unreachable, (error) => error);
const DISK = '-drive file=out/root.img,if=none,format=raw,id=x0 -device virtio-blk-device,drive=x0';
const withOutputFolder = (options = DISK) => ({
  ...tiny,
  Makefile: `O = out
$(O)/os.elf: kernel/elf
\tmkdir -p $(O) && cp $< $@
$(O)/root.img: disk
\tmkdir -p $(O) && cp $< $@
qemu: $(O)/os.elf $(O)/root.img
\tqemu-system-riscv64 -M virt -kernel $(O)/os.elf -smp $(shell expr 1 + 1) -m 3G -icount shift=0 ${options}
`,
});

it.each([
  ['qemu -hdb fs.img xv6.img | tee log', 'xv6.img', 'fs.img'],
  ['echo qemu a; cd out && sudo /opt/qemu-system-i386 -hda "my os.img" 2>&1', 'out/my os.img', undefined],
  ['D=a.img\nif x; then D=b.img; fi\nRUN="qemu -kernel k -hdb ${D}"\n$RUN "$@"', 'k', 'a.img'],
  ['qemu --version\n# qemu a.img\nqemu-img create a.img 1M', undefined, undefined],
  ['qemu -kernel k -drive file=a,format=qcow2', undefined, undefined],
])('the QEMU command is found in a script, case %#', (script, kernel, image) => {
  const launch = findLaunch(script);
  expect([launch?.kernel, launch?.image]).toEqual([kernel, image]);
});

it("make's arguments are read, and passed on as they are", () => {
  const args = ['-kC', 'a', '--directory=b', '-fmk', '-W', 'X=1', 'CPUS=1', 'qemu'];
  const expected = { args, toolchain: 'my-', folder: 'a/b', makefile: 'mk', variables: new Map([['CPUS', '1']]) };
  expect(parseMakeArguments(['--toolchain', 'my-', ...args])).toMatchObject(expected);
  for (const flag of ['-j', '-sj4', '--jobs=2', '-n']) expect(parseMakeArguments([flag]).leavesJobsToUs).toBe(false);
});

describe.skipIf(!canMake)('a parallel build', () => {
  const Makefile = `all: a.o b.o gen.h c.o _p
a.o b.o c.o:
\tcat gen.h > $@
gen.h:
\techo new > $@
_p:
\tcat c.o > $@
clean:
\trm -f *.o
handin:
\ttouch sent; $(MAKE) all
`;
  async function orderOf(files, ...goals) {
    const at = folder({ Makefile, ...files });
    const options = { cwd: at(), env: { LC_ALL: 'C' }, reject: false };
    const { stdout } = await execa('make', [...DRY_RUN_ARGUMENTS, ...goals], options);
    expect(existsSync(at('sent'))).toBe(false);
    return orderRules(stdout, at())?.split('\n').slice(1, -1);
  }

  it('keeps the serial order, except among objects and programs', async () =>
    expect(await orderOf({})).toEqual(['gen.h: | a.o b.o', 'c.o: | gen.h', '_p: | gen.h c.o']));

  it('is not tried after a step that removes built files, or with a nested make', async () => {
    expect(await orderOf({ 'a.o': '' }, 'clean', 'all')).toBeUndefined();
    expect(await orderOf({}, 'handin')).toBeUndefined();
  });
});

describe.skipIf(!canMake)('a tree of another shape', () => {
  it('is built, booted and graded as its QEMU command says', async () => {
    const at = folder(withOutputFolder());
    expect((await buildTree({ dir: at(), toolchain })).files).toEqual([at('out/os.elf'), at('out/root.img')]);
    const notices = [];
    const options = await resolveTree({ image: at(), onNotice: (text) => notices.push(text) });
    expect([options, notices]).toMatchObject([{ kernel: at('out/os.elf'), cpus: 2, memory: '1024M' }, []]);
    const spec = folder({ 'xv6.yaml': assignment({ a: { run: 'echo hi', expect: 'hi\n' } }) })();
    expect(await test({ spec, dir: at(), toolchain, jobs: 1 })).toMatchObject({ buildErrors: [], score: 1 });
  });

  it('boots with no disk, and names the hardware that it goes without', async () => {
    const at = folder(withOutputFolder('-device sb16'));
    const { output, notices } = await boot({ image: at(), toolchain, commands: ['echo hi'] });
    expect([output, existsSync(at('out/root.img'))]).toEqual(['hi\n', false]);
    expect(notices).toContainEqual(expect.stringContaining('no sb16'));
  });

  it('gets the README that it lacks, and rebuilds all that was handed in after that failure', async () => {
    const rules = 'fs.img: stamp a.o b.o\nstamp: README\n\ttouch $@\na.o b.o:\n\techo new > $@\n';
    const at = folder({ ...tiny, Makefile: tiny.Makefile + rules, 'README.md': 'text', 'a.o': 'old' });
    const tree = await readCourseTree(at());
    await makeTree({ tree, flags: ['--always-make'], jobs: 2 }, await findTreeToolchain(tree.target, toolchain));
    expect(['README', 'a.o'].map((name) => readFileSync(at(name), 'utf8'))).toEqual(['text', 'new\n']);
  });

  it('is not reported as built if a file is missing', async () => {
    const at = folder({ ...tiny, Makefile: 'kernel/kernel:\n\tcp kernel/elf $@\nfs.img:\n\ttrue\n' });
    expect((await failure(buildTree({ dir: at(), toolchain }))).message).toBe('make left no fs.img');
  });

  it.skipIf(!has('cmake'))('is built by CMake, beside a stale Makefile', async () => {
    const at = folder({
      ...tiny,
      Makefile: 'OBJS = gone.o\nxv6.img: $(OBJS)\n',
      'run.sh': `qemu-system-riscv64 -kernel os.elf -smp 2 ${DISK}\n`,
      'CMakeLists.txt': `cmake_minimum_required(VERSION 3.10)
project(riscv NONE)
configure_file(run.sh run.sh COPYONLY)
configure_file(disk out/root.img COPYONLY)
add_custom_target(os ALL COMMAND cp \${CMAKE_SOURCE_DIR}/kernel/elf os.elf COMMAND test -f out/root.img)
`,
    });
    expect((await buildTree({ dir: at(), toolchain })).files).toEqual([at('build/os.elf'), at('build/out/root.img')]);
    const options = await resolveTree({ image: at('build'), onNotice: expect.unreachable });
    expect(options).toMatchObject({ kernel: at('build/os.elf'), cpus: 2 });
  });
});

describe.skipIf(!canMake || process.arch !== 'x64')('an old x86 tree', () => {
  const files = {
    Makefile: `CFLAGS = -m32 -O -Wall -Werror -fno-pic -ffreestanding -Wa,-mx86-used-note=yes
kernel: main.o
\tld -m elf_i386 -e main -T kernel.ld -o $@ main.o
main.o: main.c
\tgcc $(CFLAGS) -c main.c
qemu: kernel
\tqemu-system-i386 -kernel kernel
grade:
\t./grade.sh
-include *.d
`,
    'grade.sh': '#!/bin/sh\nmake -s kernel && qemu -version && echo "$MAKEFLAGS" && exit 5\n',
    'main.c': 'unsigned long long n = 9, d = 2;\nint\nmain(void)\n{\n  n %= d;\n}\n',
    'main.d': 'main.o: main.c /another/computer/types.h\n',
    'kernel.ld': `SECTIONS {
  . = 0x80100000;
  .text : AT(0x100000) { *(.text) }
  .stab : {
    *(.stab)
    BYTE(0)
  }
  . = ALIGN(0x1000);
  .data : { *(.data) }
}`,
  };

  it('gets its workarounds and xv6-qemu in a make that a script starts', async () => {
    const at = folder(files);
    chmodSync(at('grade.sh'), 0o755);
    const { exitCode, stdout, stderr } = await cli(['make', '-C', at(), '--toolchain', '', 'grade', 'CPUS=1']);
    expect([exitCode, stdout]).toEqual([2, expect.stringMatching(/not QEMU[^]*CPUS=1/)]);
    for (const text of ['.d files', 'without a return', 'property note', 'BYTE(0)', '64-bit division', 'Error 5'])
      expect(stderr).toContain(text);
    const loaded = ElfFile.parse(readFileSync(at('kernel'))).segments.filter(({ memsz }) => memsz > 0n);
    expect(new Set(loaded.map(({ paddr }) => paddr >> 20n))).toEqual(new Set([1n]));
  });

  it("may give ld a flag of gcc's, and compile into a folder that it has not made", async () => {
    const Makefile = 'xv6.img: a.c\n\tgcc -m32 -c a.c -o out/a.o\n\tld -m elf_i386 -nodefaultlibs -e f -o $@ out/a.o\n';
    const { relaxed } = await buildTree({ dir: folder({ Makefile, 'a.c': 'int f;' })(), toolchain: '' });
    expect(relaxed.join()).toMatch(/without -nodefaultlibs.*made the folder out/);
  });

  it('gets its workarounds when it compiles freestanding code with plain gcc and no -m32', async () => {
    const Makefile = 'xv6.img: a.o b.o\n\tld -r -o $@ $^\n%.o: %.c\n\tgcc -ffreestanding -c $<\n';
    const dir = folder({ Makefile, 'a.c': 'int twice;', 'b.c': 'int twice;' })();
    expect((await buildTree({ dir, toolchain: '' })).relaxed.join()).toContain('-fcommon');
  });

  it('is told of an empty submodule that the build needs, and of no other', async () => {
    const modules = '[submodule "a"]\r\n\tpath = unused\r\n[submodule "b"]\r\n\tpath = shared\r\n';
    const dir = folder({ Makefile: 'xv6.img: shared/a.c\n\tcp $< $@\n', '.gitmodules': modules })();
    const error = await buildTree({ dir, toolchain: '' }).catch((thrown) => thrown);
    expect(error.remedy).toMatch(/^The git submodule shared is empty.*git submodule update --init$/);
  });

  it('gets a mkfs that runs on this host, in place of one from another computer', async () => {
    const Makefile = 'xv6.img: tools/mkfs\n\ttools/mkfs > $@\ntools/mkfs: mkfs.c\n\tgcc -m32 -o $@ mkfs.c\n';
    const source = '#include <stdio.h>\nint main(void) { puts("disk"); }\n';
    const at = folder({ Makefile, 'mkfs.c': source, 'tools/mkfs': '\x7fELF\0\0\0\0' });
    chmodSync(at('tools/mkfs'), 0o755);
    await buildTree({ dir: at(), toolchain: '' });
    expect(readFileSync(at('xv6.img'), 'utf8')).toBe('disk\n');
  });

  it('has an impossible load address named before a boot', async () => {
    const script = files['kernel.ld'].replace('.data :', '.data : AT(0x80101000)');
    const at = folder({ ...files, 'kernel.ld': script.replace(/\.stab[^}]*\}/, '') });
    const { message } = await failure(boot({ image: at(), toolchain: '' }));
    expect(message).toMatch(/segment with \.data has the load address 0x80101000, .* because the linker script/);
  });
});
