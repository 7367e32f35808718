import { join } from 'node:path';
import { InputError } from '../errors.js';
import { isFolder, readInput, sizeOfFile } from '../host/files.js';
import { markedEncoding, printable } from '../text.js';
import type { BootOptions } from './options.js';

export interface BuiltTree {
  readonly kernel: string;
  readonly image?: string;
  readonly cpus?: number;
}

const KERNELS = ['kernel/kernel', 'xv6.img', 'kernel'];
const MAX_MAKEFILE_BYTES = 2 ** 20;

/** If `image` is a course tree, builds it and fills in the options with its kernel, its disk and its number of CPUs. */
export async function resolveTree(options: BootOptions): Promise<BootOptions> {
  const { image: dir, toolchain, onBuildProgress, onNotice = () => undefined } = options;
  if (dir === undefined || !(await isFolder(dir))) return options;
  if (options.build !== false)
    await (await import('../toolchain/build-tree.js')).refreshTree({ dir, toolchain, onBuildProgress }, onNotice);
  const { kernel, image, cpus } = await findBuiltTree(dir, options.kernel);
  return { ...options, kernel, image, cpus: options.cpus ?? cpus };
}

/** Finds the kernel and the disk that make left in a course tree. A `given` kernel is used in place of the tree's. */
export async function findBuiltTree(folder: string, given?: string): Promise<BuiltTree> {
  const find = async (name: string): Promise<string | undefined> =>
    (await sizeOfFile(join(folder, name))) > 0 ? join(folder, name) : undefined;
  const kernel = given ?? (await Promise.all(KERNELS.map(find))).find(Boolean);
  if (!kernel) {
    throw new InputError(
      `${printable(folder)} has no built kernel: none of ${KERNELS.join(', ')} is there`,
      'Build it with xv6 build, or name an image.',
    );
  }
  const read = async (name: string): Promise<string> => {
    const path = await find(name);
    const bytes = path ? await readInput(path, MAX_MAKEFILE_BYTES) : new Uint8Array();
    return new TextDecoder(markedEncoding(bytes)).decode(bytes);
  };
  // MIT's labs say in conf/lab.mk which lab they are.
  const cpus = cpusOf(`${await read('conf/lab.mk')}\n${await read('Makefile')}`);
  return { kernel, image: await find('fs.img'), cpus };
}

/**
 * Returns the value of CPUS in a Makefile. It follows plain assignments, `ifdef` and `ifeq`, which is all that the
 * courses use to set it.
 */
function cpusOf(makefile: string): number | undefined {
  const variables = new Map<string, string>();
  const expand = (text: string): string =>
    text.replace(/\$[({](\w+)[)}]/g, (_, name: string) => variables.get(name) ?? '').trim();
  const isTrue = (test: string, operands: string): boolean => {
    const [left, right] = operands
      .replace(/^\(|\)$/g, '')
      .split(',')
      .map(expand);
    return (test.endsWith('def') ? Boolean(variables.get(left)) : left === right) !== test.startsWith('ifn');
  };

  const conditions: { holds: boolean; wasTaken: boolean }[] = [];
  for (const text of makefile.split(/[\r\n]/)) {
    const line = text.split('#')[0].trim();
    const [, otherwise, test, operands] = /^(else\b\s*)?(?:(ifn?def|ifn?eq)\b\s*(.*))?/.exec(line) ?? [];
    const [, name, operator, value] = /^(?:export\s+)?(\w+)\s*([:?]?)=(.*)/.exec(line) ?? [];
    if (otherwise || test) {
      const wasTaken = Boolean(otherwise && conditions.pop()?.wasTaken);
      const holds = !wasTaken && (!test || isTrue(test, operands));
      conditions.push({ holds, wasTaken: wasTaken || holds });
    } else if (line === 'endif') {
      conditions.pop();
    } else if (name && conditions.every(({ holds }) => holds) && !(operator === '?' && variables.has(name))) {
      variables.set(name, expand(value));
    }
  }
  const cpus = variables.get('CPUS') ?? '';
  return /^[1-9]\d*$/.test(cpus) ? Number(cpus) : undefined;
}
