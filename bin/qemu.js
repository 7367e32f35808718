#!/usr/bin/env node
// An old Node must be able to parse this file, as a module or as a script, in order to say that it is too old.
const [major, minor] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 5)) {
  console.error(`xv6: this is Node ${process.versions.node}, and xv6 needs 20.5 or later\nInstall a newer Node.`);
  process.exitCode = 3;
} else {
  import('./start.js').then(({ start }) => start('xv6Qemu'));
}
