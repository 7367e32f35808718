// A linker can give a segment a load address where there is no RAM. The kernel would fault long after the cause.
import type { ElfFile } from '../elf/elf-file.js';
import { type Segment, SegmentType } from '../elf/format.js';
import { FailureError, InputError } from '../errors.js';
import { hex, printable } from '../text.js';
import type { Platform } from './platforms.js';

/** The usual causes, by a section that gives each away. */
const CAUSES = {
  note: "the assembler's GNU property note got a segment of its own",
  stab: "BYTE(0) in the .stab sections of the linker script makes today's ld forget the script's AT()",
  other: 'the linker script gives it no load address in RAM, as AT() would',
};

const REBUILD = 'Build the tree with xv6 build DIR, which works around that.';

/** objcopy fills the gap between two segments with zeros, so a stray segment can make a kernel huge. */
export const hugeKernelError = (path: string): FailureError =>
  new FailureError(
    `${printable(path)} is too large for a kernel. Most likely initcode has a segment at a far address, because ${CAUSES.note}`,
    REBUILD,
    'load-address',
  );

/** Throws if some of a kernel's segments load into RAM, and another cannot. `label` names the kernel in the message. */
export function checkLoadAddresses(elf: ElfFile, label: string, { ramStart, maxMemoryBytes }: Platform): void {
  const segments = elf.segments.filter(({ type, memsz }) => type === SegmentType.load && memsz > 0n);
  const isInRam = ({ paddr }: Segment): boolean => paddr >= ramStart && paddr < ramStart + maxMemoryBytes;
  const stray = segments.find((segment) => !isInRam(segment));
  if (!stray || !segments.some(isInRam)) return;
  const held = elf.sections
    .filter(
      ({ address, size }) => size > 0n && address > 0n && address >= stray.vaddr && address < stray.vaddr + stray.memsz,
    )
    .map(({ name }) => name);
  const hasStabs = elf.sections.some(({ name }) => name === '.stab');
  const cause = CAUSES[held[0]?.startsWith('.note') ? 'note' : hasStabs ? 'stab' : 'other'];
  const what = held.length > 0 ? `the segment with ${printable(held.slice(0, 4).join(' '))}` : 'a segment';
  throw new InputError(
    `${label} cannot boot: ${what} has the load address ${hex(stray.paddr)}, where there is no RAM, because ${cause}`,
    cause === CAUSES.other ? 'Correct the linker script, and build again.' : REBUILD,
    'load-address',
  );
}
