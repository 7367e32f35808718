import { SourceMap, type SourcePlace } from '../elf/source-map.js';
import { isAllocated, type ObjectFile } from './object-file.js';

export interface Addr2lineOptions {
  readonly addresses?: boolean;
  readonly functions?: boolean;
  readonly inlines?: boolean;
  readonly basenames?: boolean;
  readonly pretty?: boolean;
}

/** Returns a function that gives the lines that addr2line prints for one address, which is in hexadecimal. */
export function addr2line(file: ObjectFile, options: Addr2lineOptions): (text: string) => string[] {
  const map = new SourceMap(file.elf);
  const describe = ({ function: name, file: path, line }: SourcePlace): string[] => {
    const place = `${(options.basenames ? path?.replace(/.*\//, '') : path) ?? '??'}:${line ?? '?'}`;
    if (!options.functions) return [place];
    return options.pretty ? [`${name ?? '??'} at ${place}`] : [name ?? '??', place];
  };
  const unknown = !options.functions ? ['??:0'] : options.pretty ? ['?? ??:0'] : ['??', '??:0'];

  return (text) => {
    const address = BigInt.asUintN(
      file.elf.encoding.bits,
      BigInt(`0x${/^\s*(?:0x)?([\da-f]+)/i.exec(text)?.[1] ?? 0}`),
    );
    const section = file.sections.find(
      (each) => isAllocated(each) && address >= each.address && address < each.address + each.size,
    );
    const places = section ? map.at(Number(address)).slice(0, options.inlines ? undefined : 1) : [];
    const [first, ...rest] = places.some((place) => place.function ?? place.file) ? places.flatMap(describe) : unknown;
    const label = `0x${file.word(address)}`;
    if (!options.pretty) return [...(options.addresses ? [label] : []), first, ...rest];
    return [options.addresses ? `${label}: ${first}` : first, ...rest.map((line) => ` (inlined by) ${line}`)];
  };
}
