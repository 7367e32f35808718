// Runs a command of xv6, and then saves the bytecode of the bundle.
import { writeFileSync } from 'node:fs';
import v8 from 'node:v8';
import { BYTECODE, script, xv6 } from '../dist/launch/launch.js';

// V8 accepts bytecode only under the flags that it was saved with.
v8.setFlagsFromString = () => undefined;
process.on('exit', () => writeFileSync(BYTECODE, script.createCachedData()));
// The command must run in this process, even under a limit on memory.
process.env.XV6_RELAUNCHED = String(process.ppid);
await xv6(new URL('../bin/run.js', import.meta.url).href);
