// Finds the state of a machine without the help of `savedFields`, by walking its objects and reading their source.
import { readdirSync, readFileSync } from 'node:fs';
import ts from 'typescript';
import { inProject } from '../../support/host.js';

interface Field {
  isReadonly: boolean;
  isUnsaved: boolean;
}

/** Maps the name of each class in the emulator and its network to the fields that it declares. */
const CLASSES = new Map<string, Map<string, Field>>();
for (const path of readdirSync(inProject('src'), { recursive: true, encoding: 'utf8' })) {
  if (!/^(emulator|net)\b.*\.ts$/.test(path)) continue;
  const text = readFileSync(inProject(`src/${path}`), 'utf8');
  for (const node of ts.createSourceFile(path, text, ts.ScriptTarget.Latest, true).statements) {
    if (!ts.isClassDeclaration(node)) continue;
    const parameters = node.members.find(ts.isConstructorDeclaration)?.parameters.filter((each) => each.modifiers);
    const fields = [...node.members.filter(ts.isPropertyDeclaration), ...(parameters ?? [])];
    const describe = (field): [string, Field] => [
      field.name.getText(),
      {
        isReadonly: (ts.getCombinedModifierFlags(field) & ts.ModifierFlags.Readonly) !== 0,
        isUnsaved: field.getFullText().includes('@unsaved '),
      },
    ];
    CLASSES.set(node.name.text, new Map(fields.map(describe)));
  }
}

function declarationOf(object: object, name: string): Field | undefined {
  for (let type = Object.getPrototypeOf(object); type; type = Object.getPrototypeOf(type)) {
    const field = CLASSES.get(type.constructor.name)?.get(name);
    if (field) return field;
  }
}

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const entriesOf = (object: object): [unknown, unknown][] =>
  object instanceof Map || object instanceof Set ? [...object.entries()] : Object.entries(object);

/** Says whether a value holds data that could be changed in place, as opposed to other parts and their wiring. */
const isContainer = (value: unknown) =>
  isObject(value) &&
  (ArrayBuffer.isView(value) ||
    (!CLASSES.has(value.constructor.name) &&
      !('savedFields' in value) &&
      entriesOf(value).every(([, each]) => !isObject(each) && typeof each !== 'function')));

/**
 * Visits every field that can be reached from a machine, except those that are tagged `@unsaved`. It stays out of the
 * JIT, which holds only caches besides RAM and the registers, and out of the disks. Snapshots treat those apart.
 */
function walk(machine: object, visit: (owner, name: string, value: unknown, path: string) => void) {
  const paths = new Map<object, string>([[machine, 'machine']]);
  for (const [owner, path] of paths) {
    for (const [key, value] of entriesOf(owner)) {
      const name = String(key);
      if (name === 'savedFields' || declarationOf(owner, name)?.isUnsaved) continue;
      visit(owner, name, value, `${path}.${name}`);
      const isApart = isObject(value) && (ArrayBuffer.isView(value) || /^(Jit|Disk)$/.test(value.constructor.name));
      if (isObject(value) && !isApart && !paths.has(value)) paths.set(value, `${path}.${name}`);
    }
  }
}

/** Lists the fields that can change, and that a snapshot of the machine would not hold. */
export function undeclaredFields(machine) {
  const savedParts = new Set([machine]);
  for (const part of savedParts)
    for (const value of part.savedFields.flatMap((name) => part[name])) if (value?.savedFields) savedParts.add(value);

  const found = new Set<string>();
  walk(machine, (owner, name, value) => {
    const field = declarationOf(owner, name);
    const canChange = field ? !field.isReadonly || isContainer(value) : owner.savedFields?.includes(name);
    if (canChange && !(savedParts.has(owner) && owner.savedFields?.includes(name)))
      found.add(`${owner.constructor.name}.${name}`);
  });
  return [...found];
}

/** Returns every value in the machine by its path, so that two machines can be compared. */
export function valuesIn(machine: object) {
  const values: Record<string, string> = {};
  walk(machine, (_owner, _name, value, path) => {
    if (ArrayBuffer.isView(value) || (!isObject(value) && typeof value !== 'function')) values[path] = String(value);
  });
  return values;
}
