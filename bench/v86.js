// Runs one command of a built x86 tree on v86, and prints what it printed: node v86.js DIR COMMAND
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { findV86 } from './find-v86.js';

const PROMPT = '$ ';
const [tree, command] = process.argv.slice(2);
const { library, wasm, bios, vgaBios } = findV86();
const { V86 } = await import(library);
const contents = (path) => ({ buffer: Uint8Array.from(readFileSync(path)).buffer });

const emulator = new V86({
  wasm_path: wasm,
  memory_size: 512 * 2 ** 20,
  bios: contents(bios),
  vga_bios: contents(vgaBios),
  hda: contents(join(tree, 'xv6.img')),
  hdb: contents(join(tree, 'fs.img')),
  // Without this it has no APIC.
  acpi: true,
  autostart: true,
});

let output = '';
let hasTyped = false;
emulator.add_listener('serial0-output-byte', (byte) => {
  output += String.fromCharCode(byte);
  if (!output.endsWith(`\n${PROMPT}`) && !/panic: .*\n$/.test(output.slice(-200))) return;
  if (hasTyped || !output.endsWith(PROMPT)) return void process.stdout.write(output, () => process.exit());
  [output, hasTyped] = ['', true];
  emulator.serial0_send(`${command}\n`);
});
