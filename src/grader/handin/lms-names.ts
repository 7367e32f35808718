// Parses the names that Canvas and Moodle give to the files and folders in the download of a class.

export interface Student {
  readonly platform: 'Canvas' | 'Moodle';
  /**
   * The name as the platform spells it: `lovelaceada` on Canvas, and `Ada Lovelace` on Moodle. It may be a group's
   * name.
   */
  readonly name: string;
  /** Canvas's user id, or Moodle's participant or group id. Moodle's default group has none, and so it is empty. */
  readonly id: string;
  /** Whether the work was handed in late, which only Canvas records. */
  readonly isLate: boolean;
}

export interface LmsName {
  readonly student: Student;
  /** The name of the student's file. It is empty for a Moodle folder. */
  readonly file: string;
  /** The id that Canvas gave to an uploaded file. */
  readonly fileId?: string;
}

/** `Full Name_12345_assignsubmission_file`. Some versions add `_`, and the flat form adds `_` and the file's name. */
const MOODLE = /^(?<name>.+?)(_(?<id>\d+))?_assignsubmission_[a-z0-9]+(_(?<file>.*))?$/su;
/**
 * `lastfirst[_LATE]_userid_`, and then `fileid_name`, `text.html` or `link.html`. When grading is anonymous, the
 * start is `[LATE_]anon_id_`.
 */
const CANVAS_FILE = String.raw`_((?<fileId>[1-9]\d*)_(?<upload>.+)|(?<page>(text|link)\.html))$`;
const CANVAS = [
  String.raw`^(?<late>LATE_)?(?<name>anon)_(?<id>[A-Za-z0-9]{5})`,
  String.raw`^(?<name>[\p{L}\p{M}\p{N}_'-]+?)(?<late>_LATE|_late)?_(?<id>[1-9]\d*)`,
].map((start) => new RegExp(start + CANVAS_FILE, 'su'));

export function parseLmsName(given: string): LmsName | undefined {
  // macOS stores an accent apart from its letter.
  const text = given.normalize('NFC');
  const moodle = MOODLE.exec(text)?.groups;
  if (moodle) {
    const { name, id = '', file = '' } = moodle;
    return { student: { platform: 'Moodle', name, id, isLate: false }, file };
  }
  const canvas = CANVAS.map((pattern) => pattern.exec(text)?.groups).find(Boolean);
  if (!canvas) return undefined;
  const { name, id, late, fileId, upload, page } = canvas;
  return { student: { platform: 'Canvas', name, id, isLate: late !== undefined }, file: upload ?? page, fileId };
}

/** Returns a key that is unique within a class, and can be used as a name in a path. */
export const keyOf = ({ name, id }: Student): string => (id === '' ? name : `${name}_${id}`);
