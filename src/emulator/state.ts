// A part of a machine declares its state once, as a list of fields. Saving and restoring follow from that list, as they
// do from a VMStateDescription in QEMU.

export interface Stateful {
  /**
   * The names of every field that changes as the machine runs. A field may hold:
   *
   * - another `Stateful`, an array of them, or a typed array. These are restored in place, so they may be shared.
   * - plain data: primitives, and arrays, objects, Maps and Sets of plain data. The field gets a fresh copy.
   *
   * Anything else, such as a reference to another part, is saved through a getter and a setter that convert it to and
   * from plain data. A field that changes and is not listed needs the tag `@unsaved` and a reason; a test checks that.
   */
  readonly savedFields: readonly string[];
}

/** A part's state as plain data, which shares nothing with the part. */
export type SavedState = Readonly<Record<string, unknown>>;

type Fields = Record<string, unknown>;
type TypedArray = Uint8Array | Int32Array;

const isObject = (value: unknown): value is Fields => typeof value === 'object' && value !== null;
const isStateful = (value: unknown): value is Stateful => isObject(value) && 'savedFields' in value;
const isTypedArray = (value: unknown): value is TypedArray => ArrayBuffer.isView(value);

export function saveState(part: Stateful): SavedState {
  const saved: Fields = {};
  for (const name of part.savedFields) {
    if (!(name in part)) throw new Error(`${part.constructor.name} lists the field ${name}, which it does not have`);
    saved[name] = copyOf((part as unknown as Fields)[name]);
  }
  return saved;
}

/** Restores a part, which must have been constructed in the same way as the one that was saved. */
export function restoreState(part: Stateful, saved: SavedState): void {
  const fields = part as unknown as Fields;
  for (const name of part.savedFields) {
    const [current, value] = [fields[name], saved[name]];
    if (isStateful(current)) restoreState(current, value as SavedState);
    else if (isTypedArray(current)) current.set(value as TypedArray);
    else if (Array.isArray(current) && isStateful(current[0]))
      current.forEach((each, i) => restoreState(each, (value as SavedState[])[i]));
    else fields[name] = copyOf(value);
  }
}

function copyOf(value: unknown): unknown {
  if (typeof value === 'function') throw new Error('a function cannot be saved');
  if (!isObject(value)) return value;
  if (isStateful(value)) return saveState(value);
  if (isTypedArray(value)) return value.slice();
  if (Array.isArray(value)) return value.map(copyOf);
  if (value instanceof Set) return new Set([...value].map(copyOf));
  if (value instanceof Map) return new Map([...value].map(([key, each]) => [copyOf(key), copyOf(each)]));
  if (Object.getPrototypeOf(value) !== Object.prototype)
    throw new Error(`a ${value.constructor.name} cannot be saved, since it has no savedFields`);
  return Object.fromEntries(Object.entries(value).map(([name, each]) => [name, copyOf(each)]));
}
