// Every start loads all of these, so each one imports the library only when it runs.
import Boot from './boot.js';
import Build from './build.js';
import Doctor from './doctor.js';
import ElfInspect from './elf/inspect.js';
import { FS_COMMANDS } from './fs/index.js';
import Grade from './grade.js';
import Init from './init.js';
import Merge from './merge.js';
import Mkfs from './mkfs.js';
import Run from './run.js';
import Test from './test.js';

export const COMMANDS = {
  boot: Boot,
  build: Build,
  doctor: Doctor,
  'elf:inspect': ElfInspect,
  ...FS_COMMANDS,
  grade: Grade,
  init: Init,
  merge: Merge,
  mkfs: Mkfs,
  run: Run,
  test: Test,
};
