// Runs guests that use the VGA, the BIOS and the PS/2 devices, and that ask the host for pictures and for input.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { createMachine } from '../../../dist/core/index.js';
import { KEY_NAMES } from '../../../dist/emulator/devices/ps2/keys.js';
import { CODE_PAGE_437 } from '../../../dist/emulator/devices/vga/code-page.js';
import { romFont } from '../../../dist/emulator/devices/vga/font.js';
import { QemuProcess } from '../../../dist/qemu/process.js';
import { eventsOf } from '../../../dist/session/steps.js';
import { folder, has } from '../../support/host.js';
import { buildGuest as buildForVirt } from '../cpu/riscv/bare.js';
import { buildGuest } from '../cpu/x86/pc.js';

const DISK = Buffer.from(Uint32Array.from({ length: 2016 * 128 }, (_, i) => 4 * i).buffer);
const ANSWER = Buffer.from('.');

// prettier-ignore
const QEMU_KEYS = {
  '-': 'minus', '=': 'equal', '[': 'bracket_left', ']': 'bracket_right', ';': 'semicolon', "'": 'apostrophe', '`': 'grave_accent',
  '\\': 'backslash', ',': 'comma', '.': 'dot', '/': 'slash', enter: 'ret', space: 'spc', rightshift: 'shift_r', rightctrl: 'ctrl_r',
  rightalt: 'alt_r', capslock: 'caps_lock', numlock: 'num_lock', scrolllock: 'scroll_lock', pageup: 'pgup', pagedown: 'pgdn',
  'kp*': 'kp_multiply', 'kp-': 'kp_subtract', 'kp+': 'kp_add', 'kp.': 'kp_decimal', 'kp/': 'kp_divide',
};

function qemuEventsOf({ kind, key, button, isDown: down, x, y }) {
  if (kind === 'button') return [{ type: 'btn', data: { button, down } }];
  if (kind === 'move') return Object.entries({ x, y }).map(([axis, value]) => ({ type: 'rel', data: { axis, value } }));
  return [{ type: 'key', data: { down, key: { type: 'qcode', data: QEMU_KEYS[key] ?? key.replace('kp', 'kp_') } } }];
}

/** Returns a function that gives the events that a line of the guest's asks for. */
function inputReader() {
  let keys = 0;
  return (line: string) => {
    const [, action, ...operands] = line.split(' ');
    if (line.endsWith('next keys'))
      return eventsOf({ press: [1, 2, 3].map(() => KEY_NAMES[keys++ % KEY_NAMES.length]) }).flat();
    return eventsOf({ [action]: action === 'move' ? operands.map(Number) : operands[0] }).flat();
  };
}

const summaryOf = (width: number, height: number, rgb: Uint8Array) =>
  `${width}x${height} ${createHash('sha256').update(rgb).digest('hex').slice(0, 8)}`;

function pictureOf(machine) {
  const { width, height, pixels } = machine.captureScreen();
  const rgb = new Uint8Array(3 * width * height);
  for (let i = 0; i < rgb.length; i++) rgb[i] = pixels[i + Math.floor(i / 3)];
  return summaryOf(width, height, rgb);
}

/** With `hops`, the run moves to another machine through a snapshot at each request. */
async function onOurs(path: string, hops = false) {
  const make = () => createMachine({ kernel: readFileSync(path), image: DISK, memory: 32, vga: true });
  let [machine, spare] = [await make(), hops && (await make())];
  const [pictures, eventsFor] = [[], inputReader()];
  let [output, answered] = ['', 0];
  for (let event; event?.kind !== 'halt' && machine.now < 10e9;) {
    event = machine.run(machine.now + 1e6);
    output += Buffer.from(machine.serial.takeOutput()).toString();
    const request = /^\? .*(?=\n$)/m.exec(output.slice(answered))?.[0];
    if (request) {
      answered = output.length;
      if (!request.startsWith('? picture')) eventsFor(request).forEach((each) => machine.sendInput(each));
      if (hops && !request.endsWith('next keys')) {
        spare.restore(machine.snapshot());
        [machine, spare] = [spare, machine];
      }
      if (request.startsWith('? picture')) pictures.push(pictureOf(machine));
      machine.serial.send(ANSWER);
    } else if (event.kind === 'idle') {
      machine.skipTo(event.until);
    }
  }
  return { output, pictures, instructions: machine.instructions };
}

async function onQemu(path: string, program: string, flags: string) {
  const at = folder({ disk: DISK });
  const qemu = new QemuProcess(
    program,
    ['-m', '32', '-kernel', path, ...flags.replace('DISK', at('disk')).split(' ')],
    at(),
  );
  onTestFinished(qemu.stop);
  const [pictures, eventsFor] = [[], inputReader()];
  let output = '';
  const lines = createInterface(qemu.serialOut)[Symbol.asyncIterator]();
  await qemu.execute('qmp_capabilities');
  await qemu.execute('cont');
  for await (const line of lines) {
    output += `${line}\n`;
    if (!line.startsWith('? ')) continue;
    if (line.startsWith('? picture')) {
      await qemu.execute('screendump', { filename: at('screen.ppm') });
      const file = readFileSync(at('screen.ppm'));
      const [header, width, height] = /^P6\s(\d+) (\d+)\s255\s/.exec(file.toString('latin1', 0, 32));
      pictures.push(summaryOf(Number(width), Number(height), file.subarray(header.length)));
    } else {
      // QEMU sends one packet for all the mouse's events of a command.
      const events = eventsFor(line).map(qemuEventsOf);
      for (const group of line.includes('click') ? events : [events.flat()])
        await qemu.execute('input-send-event', { events: group });
    }
    qemu.serialIn.write(ANSWER);
  }
  return { output, pictures };
}

const PC = { program: 'qemu-system-i386', flags: '-vga std -drive file=DISK,format=raw,index=1' };
const VIRT = { program: 'qemu-system-riscv64', flags: '-machine virt -bios none -device VGA,romfile=' };

/** The pictures are QEMU's. */
const GUESTS = [
  {
    about: 'the VGA',
    ...PC,
    build: () => buildGuest('vga'),
    pictures: `720x400 658c1062, 640x400 5020dfba, 640x480 716fad20, 640x400 d75f87f7, 640x400 de113da2, 640x400 56a7dceb,
      640x400 60ec077f, 64x40 0949fe69, 64x40 cfb1ba87, 64x40 9f3dfb79, 64x40 6aa26446, 64x40 c800d5a8`,
  },
  {
    about: 'the BIOS',
    ...PC,
    build: () => buildGuest('bios'),
    pictures: `640x480 39b3d36e, 640x400 cd43315e, 640x480 e41b0f58`,
  },
  { about: 'the PS/2 devices', ...PC, build: () => buildGuest('ps2', { KEYS: KEY_NAMES.length }), pictures: '' },
  {
    about: 'the VGA on RISC-V',
    ...VIRT,
    build: () => buildForVirt('vga'),
    pictures: `640x400 b34b739b, 96x64 c40ab5b7`,
  },
];

describe.each(GUESTS)('$about', ({ program, flags, build, pictures }) => {
  let path: string;
  let ours: Awaited<ReturnType<typeof onOurs>>;
  beforeAll(async () => void (ours = await onOurs((path = build()))));

  it('is as its guest expects', () => {
    expect(ours.output.match(/.*WRONG.*/g) ?? []).toEqual([]);
    expect(ours.output).toMatch(/passed\n$/);
    expect(ours.pictures).toEqual(pictures.match(/\w+ \w+/g) ?? []);
  });

  it('is part of snapshots', async () => {
    expect(await onOurs(path, true)).toEqual(ours);
  });

  it.runIf(has(program))('is as on QEMU', async () => {
    expect({ output: ours.output, pictures: ours.pictures }).toEqual(await onQemu(path, program, flags));
  });
});

it('the font has a different glyph for each character of code page 437', () => {
  const glyphs = [...CODE_PAGE_437].map((_, code) =>
    romFont()
      .subarray(32 * code, 32 * code + 16)
      .join(),
  );
  expect(glyphs).toHaveLength(256);
  const repeated = [...CODE_PAGE_437].filter((_, code) => glyphs.indexOf(glyphs[code]) < code);
  expect(repeated).toEqual([' ', ' ']);
});
