// Every start loads all of these, so each one imports the library only when it runs.
import Boot from './boot.js';
import Build from './build.js';
import Doctor from './doctor.js';
import ElfInspect from './elf/inspect.js';
import Mkfs from './mkfs.js';
import Run from './run.js';

export const COMMANDS = { boot: Boot, build: Build, doctor: Doctor, 'elf:inspect': ElfInspect, mkfs: Mkfs, run: Run };
