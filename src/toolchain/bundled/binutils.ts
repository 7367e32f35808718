// The binary utilities that the bundled compiler lacks. This file has their options, files and streams, and
// src/binutils/ does the work. A Makefile starts a process for each use, so each tool loads only what it needs.
import { fstatSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import {
  fileHeader,
  listFormats,
  programHeaders,
  sectionContents,
  sectionHeaders,
  sizeTable,
} from '../../binutils/headers.js';
import type { CopyOptions } from '../../binutils/objcopy.js';
import { FORMATS, isCode, ObjectFile, type ObjectSection } from '../../binutils/object-file.js';
import { relocationRecords } from '../../binutils/relocations.js';
import { nm, symbolTable } from '../../binutils/symbols.js';
import { InputError, Xv6Error } from '../../errors.js';
import { attempt, errorCode, fileError } from '../../host/file-errors.js';
import { MAX_INPUT_BYTES, readInput, writeAtomically } from '../../host/files.js';
import type { Architecture } from '../../targets/target.js';
import { printable } from '../../text.js';
import { CommandLine, type OptionTable } from './binutils-options.js';

export const BINUTILS = ['objdump', 'objcopy', 'addr2line', 'nm', 'size', 'strip'] as const;
type Binutil = (typeof BINUTILS)[number];

interface Tool {
  readonly operands: string;
  readonly options: OptionTable;
  run(line: CommandLine, architecture: Architecture): Promise<void>;
}

/** The release of GNU Binutils whose output these tools follow. */
const VERSION = '(xv6, compatible with GNU Binutils) 2.40';

const LINES_PER_WRITE = 4096;
const STRIP_OPTIONS = ['--strip-unneeded', '-R --remove-section='];

// prettier-ignore
const TOOLS: Record<Binutil, Tool> = {
  objdump: {
    operands: 'FILE...',
    options: [
      '-i --info', '-f --file-headers', '-p --private-headers', '-h --headers --section-headers', '-t --syms',
      '-s --full-contents', '-r --reloc', '-x --all-headers', '-j --section=', '-d --disassemble[=]',
      '-D --disassemble-all', '-S --source', '-l --line-numbers', '-M --disassembler-options=', '-m --architecture=',
      '-z --disassemble-zeroes', '--no-show-raw-insn', '--start-address=', '--stop-address=', '-w --wide', '-C --demangle',
      '-v -V --version', '-H --help',
    ],
    run: objdump,
  },
  objcopy: {
    operands: 'INPUT [OUTPUT]',
    options: [
      '-I --input-target=', '-O --output-target=', '-B --binary-architecture=', '-j --only-section=', '-S --strip-all',
      '-g --strip-debug', ...STRIP_OPTIONS, '--gap-fill=', '--pad-to=', '-V --version', '-h --help',
    ],
    run: objcopy,
  },
  addr2line: {
    operands: '[ADDRESS...]',
    options: [
      '-e --exe=', '-a --addresses', '-f --functions', '-i --inlines', '-p --pretty-print', '-s --basenames',
      '-C --demangle', '-v -V --version', '-h -H --help',
    ],
    run: addr2line,
  },
  nm: {
    operands: 'FILE...',
    options: [
      '-n -v --numeric-sort', '-p --no-sort', '-r --reverse-sort', '-S --print-size', '-g --extern-only',
      '-u --undefined-only', '-U --defined-only', '-V --version', '-h --help',
    ],
    run: listNames,
  },
  size: {
    operands: 'FILE...',
    options: ['-v -V --version', '-h -H --help'],
    run: async (line) => print(sizeTable(await Promise.all(inputsOf(line).map(open)))),
  },
  strip: {
    operands: 'FILE...',
    options: ['-o=', '-s --strip-all', '-g -S -d --strip-debug', ...STRIP_OPTIONS, '-V --version', '-h --help'],
    run: strip,
  },
};

/** Runs one tool as its GNU namesake would, with this process's stdin, stdout and stderr. Returns its exit status. */
export async function runBinutil(tool: Binutil, architecture: Architecture, args: readonly string[]): Promise<number> {
  const { operands, options, run } = TOOLS[tool];
  // `print` learns of a failed write from its callback. With no listener, Node would also throw the error.
  if (process.stdout.listenerCount('error') === 0) process.stdout.on('error', () => undefined);
  try {
    const line = new CommandLine(options, args);
    if (line.has('version')) await print([`${tool} ${VERSION}`]);
    else if (line.has('help'))
      await print([`Usage: ${tool} [OPTION...] ${operands}`, ...options.map((row) => `  ${row}`)]);
    else await run(line, architecture);
    return 0;
  } catch (error) {
    // The reader has gone, as `head` and `grep -q` do.
    if (errorCode(error) === 'EPIPE') return 0;
    if (!(error instanceof Xv6Error)) throw error;
    await new Promise((done) => process.stderr.write(`${tool}: ${error.message}\n${error.remedy}\n`, done));
    return 1;
  }
}

/** Resolves once stdout has taken the lines. */
async function print(lines: readonly string[]): Promise<void> {
  if (lines.length === 0) return;
  const text = `${lines.join('\n')}\n`;
  try {
    // Node's stream would ignore a short write to a file, which is how a disk that fills up first shows.
    if (fstatSync(process.stdout.fd).isFile()) return writeFileSync(process.stdout.fd, text);
    await new Promise<void>((done, fail) => process.stdout.write(text, (error) => (error ? fail(error) : done())));
  } catch (error) {
    throw errorCode(error) === 'EPIPE' ? error : fileError('write', 'standard output', error);
  }
}

const open = async (path: string): Promise<ObjectFile> => ObjectFile.open(path, await readInput(path, MAX_INPUT_BYTES));
const inputsOf = ({ operands }: CommandLine): string[] => (operands.length > 0 ? operands : ['a.out']);

async function objdump(line: CommandLine, { elfMachine }: Architecture): Promise<void> {
  if (line.has('info')) return print([`BFD header file version ${VERSION}`, ...listFormats(elfMachine)]);
  const showsHeader = (name: string): boolean => line.has(name, 'all-headers');
  const disassembles = line.has('disassemble', 'disassemble-all', 'source');
  const tables = ['file-headers', 'private-headers', 'section-headers', 'syms', 'reloc', 'full-contents'];
  if (!disassembles && !tables.some(showsHeader))
    throw new InputError('no option says what to show', 'Give one such as -d, -S, -h or -t.');
  const names = line.has('section') ? line.values('section') : undefined;
  let hasFoundSection = false;
  for (const path of inputsOf(line)) {
    const file = await open(path);
    const sections = file.sections.filter(({ name }) => names?.includes(name) ?? true);
    hasFoundSection ||= sections.length > 0;
    const parts = [['', `${printable(path)}:     file format ${file.format.name}`]];
    if (line.has('all-headers')) parts.push([printable(path)]);
    parts.push(showsHeader('file-headers') ? fileHeader(file) : ['']);
    if (showsHeader('private-headers')) parts.push(programHeaders(file));
    if (showsHeader('section-headers')) parts.push(sectionHeaders(file, sections, line.has('wide')));
    if (showsHeader('syms')) parts.push(symbolTable(file, names));
    if (showsHeader('reloc') && !disassembles) parts.push(sections.flatMap((each) => relocationRecords(file, each)));
    if (line.has('full-contents')) parts.push(sections.flatMap((each) => sectionContents(file, each)));
    await print(parts.flat());
    if (disassembles)
      await printListing(file, names || line.has('disassemble-all') ? sections : sections.filter(isCode), line);
  }
  if (names && !hasFoundSection)
    throw new InputError(`no file has the section ${printable(names.join(' or '))}`, 'List the sections with -h.');
}

async function printListing(file: ObjectFile, sections: readonly ObjectSection[], line: CommandLine): Promise<void> {
  const { listing } = await import('../../binutils/listing.js');
  const words = [...line.values('architecture'), ...line.values('disassembler-options')];
  const batches = await listing(file, sections, {
    all: line.has('disassemble-all'),
    symbol: line.value('disassemble'),
    startAddress: line.number('start-address'),
    stopAddress: line.number('stop-address'),
    showsZeros: line.has('disassemble-zeroes'),
    hidesBytes: line.has('no-show-raw-insn'),
    relocations: line.has('reloc', 'all-headers'),
    wide: line.has('wide'),
    lineNumbers: line.has('line-numbers'),
    readSource: line.has('source') ? readSource : undefined,
    disassemblerOptions: words.flatMap((word) => word.split(',')),
  });
  const lines: string[] = [];
  for (const batch of batches) if (lines.push(...batch) >= LINES_PER_WRITE) await print(lines.splice(0));
  await print(lines);
}

/** Debugging information may name any path, so only a plain file of a sensible size is read. */
const readSource = (path: string): Uint8Array | undefined =>
  attempt(() => {
    const stats = statSync(path);
    return stats.isFile() && stats.size <= MAX_INPUT_BYTES ? readFileSync(path) : undefined;
  });

function copyOptions(line: CommandLine): CopyOptions {
  return {
    only: line.values('only-section'),
    remove: line.values('remove-section'),
    strip: (['all', 'unneeded', 'debug'] as const).find((level) => line.has(`strip-${level}`)),
    gapFill: Number(BigInt.asUintN(8, line.number('gap-fill') ?? 0n)),
    padTo: line.number('pad-to'),
  };
}

/** A new file gets the permissions of the one that it was made from, so a copy of a program can be run. */
const writeCopy = (input: string, output: string, bytes: Uint8Array): Promise<void> =>
  writeAtomically(output, bytes, { mode: 0o666 | ((attempt(() => statSync(input).mode) ?? 0) & 0o111) });

async function objcopy(line: CommandLine): Promise<void> {
  const [input, output = input] = line.operands;
  if (line.operands.length < 1 || line.operands.length > 2)
    throw new InputError(
      'it needs one or two files',
      'Name the input, and then the output unless it is the same file.',
    );
  const { copyElf, fromBinary, toBinary } = await import('../../binutils/objcopy.js');
  const [from, to] = [line.value('input-target'), line.value('output-target')];
  const options = copyOptions(line);
  let file: ObjectFile;
  if (from === 'binary') {
    const format = FORMATS.find(({ name }) => name === (to === undefined || to === 'binary' ? FORMATS[0].name : to));
    if (!format) throw unknownFormat(`write the format ${to}`, FORMATS);
    file = ObjectFile.open(input, fromBinary(input, await readInput(input, MAX_INPUT_BYTES), format));
  } else file = await open(input);
  if (from !== undefined && from !== 'binary' && from !== file.format.name)
    throw unknownFormat(`read ${input} as ${from}`, [file.format]);
  if ((to ?? from) === 'binary') return writeCopy(input, output, toBinary(file, options));
  if (to !== undefined && to !== file.format.name) throw unknownFormat(`convert ${input} to ${to}`, [file.format]);
  if (line.has('gap-fill', 'pad-to'))
    throw new InputError(
      'the bundled tool fills gaps only in raw output',
      'Add -O binary, or install a GNU toolchain.',
    );
  return writeCopy(input, output, copyElf(file, options));
}

const unknownFormat = (action: string, known: readonly { name: string }[]): InputError =>
  new InputError(
    `the bundled tool cannot ${printable(action)}`,
    `Choose ${known.map(({ name }) => name).join(', ')} or binary, or install a GNU toolchain.`,
  );

async function strip(line: CommandLine): Promise<void> {
  const output = line.value('o');
  if (line.operands.length === 0 || (output !== undefined && line.operands.length > 1))
    throw new InputError('it needs a file, and only one with -o', 'Name the files to strip.');
  const { copyElf } = await import('../../binutils/objcopy.js');
  const options = copyOptions(line);
  for (const path of line.operands)
    await writeCopy(path, output ?? path, copyElf(await open(path), { ...options, strip: options.strip ?? 'all' }));
}

async function addr2line(line: CommandLine): Promise<void> {
  const library = await import('../../binutils/addr2line.js');
  const describe = library.addr2line(await open(line.value('exe') ?? 'a.out'), {
    addresses: line.has('addresses'),
    functions: line.has('functions'),
    inlines: line.has('inlines'),
    basenames: line.has('basenames'),
    pretty: line.has('pretty-print'),
  });
  if (line.operands.length > 0) return print(line.operands.flatMap(describe));
  // Each line is answered at once, because a person or a script may wait for the answer before it writes the next.
  const { createInterface } = await import('node:readline');
  for await (const address of createInterface({ input: process.stdin, crlfDelay: Infinity }))
    await print(describe(address));
}

async function listNames(line: CommandLine): Promise<void> {
  for (const path of inputsOf(line)) {
    const file = await open(path);
    if (line.operands.length > 1) await print(['', `${printable(path)}:`]);
    if (file.symbolTable.length === 0) process.stderr.write(`nm: ${printable(path)}: no symbols\n`);
    await print(
      nm(file, {
        sortBy: line.has('no-sort') ? 'none' : line.has('numeric-sort') ? 'address' : 'name',
        reverse: line.has('reverse-sort'),
        printSize: line.has('print-size'),
        externalOnly: line.has('extern-only'),
        undefinedOnly: line.has('undefined-only'),
        definedOnly: line.has('defined-only'),
      }),
    );
  }
}
