import type { ElfFile } from '../../elf/elf-file.js';
import { SectionFlag, SectionType, SegmentFlag } from '../../elf/format.js';
import type { LoadedSegment, MemoryImage } from '../../exec/image.js';

export interface Area {
  kind: 'text' | 'data' | 'bss' | 'unused' | 'guard' | 'stack';
  /** The section, or else the segment, that the area comes from. */
  source?: string;
  start: number;
  end: number;
  /** The area's permissions, such as "r-x", on a target whose pages have permissions. */
  permissions?: string;
}

/** In a file with more segments than this, the segments are not split into their sections. */
const MAX_SPLIT_SEGMENTS = 16;

function partsOf({ index, address, memoryBytes, contents, flags }: LoadedSegment, elf: ElfFile | undefined): Area[] {
  const header = elf?.segments.at(index);
  const sections =
    elf && header && Number(header.vaddr) === address && Number(header.memsz) === memoryBytes
      ? elf.sectionsIn(header)
      : [];
  if (sections.length > 0) {
    return sections.map((section) => ({
      kind: section.type === SectionType.noBits ? 'bss' : section.flags & SectionFlag.execute ? 'text' : 'data',
      source: section.name,
      start: Number(section.address),
      end: Number(section.address + section.size),
    }));
  }
  const source = `segment ${index}`;
  const fileEnd = address + contents.length;
  return [
    { kind: flags & SegmentFlag.execute ? 'text' : 'data', source, start: address, end: fileEnd },
    { kind: 'bss', source, start: fileEnd, end: address + memoryBytes },
  ];
}

export function withPermissions(area: Area, { pages }: MemoryImage): Area {
  const range = pages.find(({ end }) => area.start < end);
  if (!range || area.kind === 'guard') return area;
  return { ...area, permissions: `r${range.canWrite ? 'w' : '-'}${range.canExecute ? 'x' : '-'}` };
}

/**
 * Returns the areas below the stack pointer, in order. Gaps are areas too, except the few bytes that align a section.
 */
export function areasOf({ segments, guard, stackLimit, sp }: MemoryImage, elf: ElfFile | undefined): Area[] {
  const used: Area[] = [
    ...segments.flatMap((segment) => partsOf(segment, segments.length <= MAX_SPLIT_SEGMENTS ? elf : undefined)),
    ...(guard === undefined ? [] : [{ kind: 'guard', start: guard, end: stackLimit } as const]),
  ].filter(({ start, end }) => end > start);
  const top = used.reduce((highest, { end }) => Math.max(highest, end), stackLimit);
  used.sort((a, b) => a.start - b.start);
  if (top < sp) used.push({ kind: 'stack', start: top, end: sp });

  return used.flatMap((area, i): Area[] => {
    const previousEnd = i === 0 ? 0 : used[i - 1].end;
    return area.start - previousEnd >= 64 ? [{ kind: 'unused', start: previousEnd, end: area.start }, area] : [area];
  });
}
