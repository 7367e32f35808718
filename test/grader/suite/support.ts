import { readFileSync } from 'node:fs';
import { test } from '../../../dist/index.js';
import { folder, inProject } from '../../support/host.js';
import { makefile, standInToolchain, tinyTree } from '../support.js';

const MACHINE =
  '$(QEMU) -machine virt -bios none -kernel kernel/kernel -m 16M -nographic ' +
  '-drive file=fs.img,if=none,format=raw,id=x0 -device virtio-blk-device,drive=x0,bus=virtio-mmio-bus.0';

/** A Makefile for the tiny kernel that runs `before` ahead of each boot. */
export const bootRules = (before = 'true') => `${makefile()}QEMU = qemu-system-riscv64
qemu-gdb: kernel/kernel fs.img\n\t@${before}\n\t@${MACHINE} -S -gdb tcp::25000
qemu-nox: kernel/kernel fs.img\n\t@${before}\n\t@${MACHINE}\n`;

export const TREE = { ...(await tinyTree()), Makefile: bootRules() };
export const toolchain = standInToolchain();
export const GRADELIB = readFileSync(inProject('test/grader/suite/gradelib.py'));

/** Grades the tiny tree, with `changes`, by the assignment among the `staff` files. */
export const examine = (staff, changes = {}, options = {}) =>
  test({ spec: folder(staff)('xv6.yaml'), dir: folder({ ...TREE, ...changes })(), toolchain, jobs: 1, ...options });

export const byName = ({ tests }) => Object.fromEntries(tests.map((each) => [each.name, each]));
