// Prints a process's peak memory when it exits. measure.js loads this file with --import.
import { writeSync } from 'node:fs';

process.on('exit', () => writeSync(2, `peak: ${process.resourceUsage().maxRSS} KiB\n`));
