import type { Frame } from '../elf/source-map.js';
import { printable } from '../text.js';
import { DebugInfo, placeText } from './debug-info.js';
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
  const debugInfo = new DebugInfo(file);
  const describe = (frame: Frame): string[] => {
    const place = placeText(options.basenames ? { ...frame, path: frame.path?.replace(/.*\//, '') } : frame);
    const name = printable(frame.function ?? '??');
    if (!options.functions) return [place];
    return options.pretty ? [`${name} at ${place}`] : [name, place];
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
    const frames = section ? debugInfo.framesAt(section, Number(address - section.address)) : [];
    // GNU's addr2line repeats the innermost discriminator for each call around it.
    const discriminator = frames.at(0)?.discriminator;
    const shown = frames.slice(0, options.inlines ? undefined : 1).map((frame) => ({ ...frame, discriminator }));
    const [first, ...rest] = shown.some((frame) => frame.function ?? frame.path) ? shown.flatMap(describe) : unknown;
    const label = `0x${file.word(address)}`;
    if (!options.pretty) return [...(options.addresses ? [label] : []), first, ...rest];
    return [options.addresses ? `${label}: ${first}` : first, ...rest.map((line) => ` (inlined by) ${line}`)];
  };
}
