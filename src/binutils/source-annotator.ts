// The source lines of `objdump -S`, and the places of `objdump -l`.
import { markedEncoding, printable } from '../text.js';
import { DebugInfo, placeText } from './debug-info.js';
import type { ObjectFile, ObjectSection } from './object-file.js';

export interface SourceOptions {
  /** With this, the listing has source lines. It returns undefined for a file that cannot be read. */
  readonly readSource?: (path: string) => Uint8Array | undefined;
  /** Names each function, file and line. */
  readonly lineNumbers?: boolean;
}

/** A line that is shown for the first time comes with up to this many of the lines before it. */
const CONTEXT_LINES = 5;

interface SourceFile {
  readonly lines: readonly string[];
  lastShown: number;
  highestShown: number;
}

/** Says what comes before each instruction of a listing, given what has been shown so far. */
export class SourceAnnotator {
  private readonly debugInfo: DebugInfo;
  private readonly files = new Map<string, SourceFile>();
  private lastFunction?: string;
  private lastPlace?: string;

  constructor(
    file: ObjectFile,
    private readonly options: SourceOptions,
  ) {
    this.debugInfo = new DebugInfo(file);
  }

  linesBefore(section: ObjectSection, offset: number): string[] {
    const { path, line } = this.debugInfo.lineAt(section, offset);
    const source = path && line ? this.sourceLines(path, line) : [];
    return this.options.lineNumbers ? [...this.placeLines(section, offset), ...source] : source;
  }

  private placeLines(section: ObjectSection, offset: number): string[] {
    const [place] = this.debugInfo.framesAt(section, offset);
    const lines: string[] = [];
    if (place.function && place.function !== this.lastFunction) {
      lines.push(`${printable(place.function)}():`);
      [this.lastFunction, this.lastPlace] = [place.function, undefined];
    }
    if (place.line && placeText(place) !== this.lastPlace) lines.push((this.lastPlace = placeText(place)));
    return lines;
  }

  private sourceLines(path: string, line: number): string[] {
    let file = this.files.get(path);
    if (!file) this.files.set(path, (file = { lines: this.read(path), lastShown: 0, highestShown: 0 }));
    if (line === file.lastShown) return [];
    const first = Math.min(line, Math.max(line - CONTEXT_LINES, file.highestShown + 1));
    file.lastShown = line;
    file.highestShown = Math.max(file.highestShown, line);
    return file.lines.slice(first - 1, line);
  }

  private read(path: string): string[] {
    const bytes = this.options.readSource?.(path);
    if (!bytes) return [];
    const lines = new TextDecoder(markedEncoding(bytes)).decode(bytes).split(/\r\n?|\n/);
    return lines.at(-1) === '' ? lines.slice(0, -1) : lines;
  }
}
