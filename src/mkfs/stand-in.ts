// The root of dist/bundle/mkfs.cjs, which runs on a host that has no C compiler. "Compiling" a tree's mkfs.c writes a
// script, and that script has our mkfs pack the disk that the tree's would.
import { HostError, InputError } from '../errors.js';
import { isFolder, writeAtomically } from '../host/files.js';
import { printable } from '../text.js';
import { runStandIn } from '../toolchain/bundled/process.js';
import { HOW_TO_INSTALL_HOST_COMPILER, MKFS_SCRIPT_HEADING, NO_HOST_COMPILER } from '../toolchain/host-compiler.js';
import { isArchive, mkfs } from './mkfs.js';
import { treeDisk } from './tree-disk.js';

const needsCompiler = (reason: string): HostError =>
  new HostError(`${NO_HOST_COMPILER}, and ${printable(reason)}`, HOW_TO_INSTALL_HOST_COMPILER);

runStandIn(async ({ tree }, action, args) => {
  await (action === 'compile' ? compile(args) : pack(tree, args));
  return 0;
});

async function compile(args: string[]): Promise<void> {
  if (!args.some((arg) => /(^|\/)mkfs\.c$/.test(arg)) || args.includes('-c'))
    throw needsCompiler(`the Makefile runs gcc ${args.join(' ')}`);
  const defines = args.flatMap((arg, at) => (arg === '-D' ? args[at + 1] : arg.startsWith('-D') ? arg.slice(2) : []));
  const script = `${MKFS_SCRIPT_HEADING}exec xv6-mkfs '${JSON.stringify(defines).replaceAll("'", '\\u0027')}' "$@"\n`;
  const output = args.includes('-o') ? args[args.indexOf('-o') + 1] : 'a.out';
  await writeAtomically(output, Buffer.from(script), { mode: 0o777 });
}

async function pack(tree: string, [defines, image, ...inputs]: string[]): Promise<void> {
  if (image === undefined || [image, ...inputs].some((arg) => arg.startsWith('-')))
    throw needsCompiler('our mkfs takes only an image and its files');
  for (const input of inputs)
    if (isArchive(input) || (await isFolder(input))) throw needsCompiler(`our mkfs would unpack ${input}`);
  const disk = await treeDisk(tree, JSON.parse(defines) as string[]).catch((error: unknown) => {
    throw error instanceof InputError ? needsCompiler(error.message.replaceAll(`${tree}/`, '')) : error;
  });
  await mkfs({ ...disk, image, inputs, userland: false }).catch((error: unknown) => {
    if (!(error instanceof InputError)) throw error;
    const remedy = "Make the files smaller or fewer, or raise the limit in the tree's headers.";
    throw new InputError(`our mkfs cannot pack ${printable(image)}: ${error.message}`, remedy);
  });
}
