// The root of dist/bundle/tools.cjs. That one file is all that a jail must see of this package in order to run a tool.
import { runStandIn } from './process.js';

runStandIn(async (tools, name, args) => {
  if (name === 'gcc') return (await import('./gcc.js')).gcc(tools, args);
  if (name === 'ld') return (await import('./ld.js')).ld(tools, args);
  const { runBinutil } = await import('./binutils.js');
  return runBinutil(name as Parameters<typeof runBinutil>[0], tools.target.architecture, args);
});
