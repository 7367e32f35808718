// Parses the part of QEMU's command line that course Makefiles use.
import { InputError } from '../errors.js';
import { printable } from '../text.js';
import { addNetworkDevice, NETWORK_OPTIONS, type NetworkLine } from './network-options.js';
import { parseSuboptions, requireMatch, UnsupportedOption } from './suboptions.js';

export interface DriveOption {
  readonly path: string;
  readonly id?: string;
  /** The drive's position on the IDE controller. A drive for a `-device` has none. */
  readonly index?: number;
}

export interface CommandLine {
  asks?: 'help' | 'version';
  machine?: 'virt' | 'pc';
  kernel?: string;
  memory?: string;
  cpus?: number;
  seed?: number;
  readonly drives: DriveOption[];
  /** The id of the drive that is the virtio disk. */
  virtioDrive?: string;
  network?: NetworkLine;
  /** Whether the line has `-device VGA`. A PC has that card in any case. */
  vga?: boolean;
  isSnapshot?: boolean;
  /** The last option, if the line ends where its value should be. */
  lacksValue?: string;
  gdbPort?: number;
  isHeld?: boolean;
  /** Names each thing that the line asks for, and that we lack. */
  unsupported?: string[];
}

const DEFAULT_GDB_PORT = 1234;
const MAX_PORT = 65535;
const NUMBER = /^\d+$/;
const ANY = /./;
const ON_STDIO = /^(mon:)?stdio$/;
const NONE = /^none$/;

function portOf(text: string): number {
  if (!NUMBER.test(text) || Number(text) > MAX_PORT) throw new UnsupportedOption(`port ${text}`);
  return Number(text);
}

function addDrive(line: CommandLine, text: string): void {
  const { drives } = line;
  const known = {
    file: ANY,
    id: ANY,
    index: /^[01]$/,
    if: /^(none|ide)$/,
    format: /^raw$/,
    media: /^disk$/,
    cache: ANY,
    aio: ANY,
    discard: ANY,
    snapshot: /^(on|off)$/,
  };
  const {
    file,
    id,
    index = drives.some((drive) => drive.index === 0) ? 1 : 0,
    if: bus,
    snapshot,
  } = parseSuboptions(text, known);
  if (file === undefined) throw new UnsupportedOption('drive without a file');
  // A PC's boot disk is never saved in any case.
  if (snapshot === 'on' && (bus === 'none' || Number(index) === 1)) line.isSnapshot = true;
  drives.push({ path: file, id, index: bus === 'none' ? undefined : Number(index) });
}

function setCpus(line: CommandLine, text: string): void {
  const given = parseSuboptions(text, {
    cpus: NUMBER,
    sockets: NUMBER,
    cores: NUMBER,
    threads: NUMBER,
    maxcpus: NUMBER,
    dies: /^1$/,
    clusters: /^1$/,
  });
  const { sockets = 1, cores = 1, threads = 1, cpus = Number(sockets) * Number(cores) * Number(threads) } = given;
  line.cpus = Number(cpus);
}

function setMachine(line: CommandLine, text: string): void {
  const off = /^off$/;
  const known = {
    type: /^(virt|pc|pc-i440fx-[\d.]+)$/,
    accel: ANY,
    'kernel-irqchip': ANY,
    aclint: off,
    acpi: ANY,
    hpet: off,
    usb: off,
    smm: off,
  };
  const { type } = parseSuboptions(text, known);
  if (type) line.machine = type === 'virt' ? 'virt' : 'pc';
}

function addDevice(line: CommandLine, text: string): void {
  if (addNetworkDevice(line, text)) return;
  if (/^(driver=)?VGA(,|$)/.test(text)) {
    parseSuboptions(text, { driver: ANY, id: ANY, bus: /^pcie?\.0$/, romfile: /^/, vgamem_mb: /^16$/, edid: ANY });
    return void (line.vga = true);
  }
  const { drive, bus = '.0' } = parseSuboptions(text, {
    driver: /^virtio-blk-device$/,
    drive: ANY,
    bus: /^virtio-mmio-bus\.\d$/,
  });
  if (drive === undefined) throw new UnsupportedOption('disk without a drive');
  if (line.virtioDrive !== undefined) throw new UnsupportedOption('second virtio disk');
  if (!bus.endsWith('.0')) throw new UnsupportedOption(`bus=${bus}`);
  line.virtioDrive = drive;
}

function setGdb(line: CommandLine, text: string): void {
  const [, port] = /^tcp:(?:localhost|127\.0\.0\.1)?:(.*)$/.exec(text) ?? [];
  if (port === undefined) throw new UnsupportedOption('way to gdb but tcp::PORT, on loopback');
  line.gdbPort = portOf(port);
}

const SWITCHES: Record<string, Partial<CommandLine>> = {
  h: { asks: 'help' },
  help: { asks: 'help' },
  version: { asks: 'version' },
  snapshot: { isSnapshot: true },
  s: { gdbPort: DEFAULT_GDB_PORT },
  S: { isHeld: true },
  nographic: {},
  'no-reboot': {},
  'no-shutdown': {},
  'no-acpi': {},
  'no-hpet': {},
  'no-user-config': {},
  nodefaults: {},
  'enable-kvm': {},
};

/** The options that take a value. An option that changes nothing has only a pattern, which its value must match. */
const WITH_VALUE: Record<string, RegExp | ((line: CommandLine, value: string) => unknown)> = {
  machine: setMachine,
  M: setMachine,
  kernel: (line, value) => (line.kernel = value),
  m: (line, value) => (line.memory = parseSuboptions(value, { size: ANY }).size),
  smp: setCpus,
  seed: (line, value) => (line.seed = Number(requireMatch(value, NUMBER))),
  drive: addDrive,
  hda: ({ drives }, path) => drives.push({ path, index: 0 }),
  hdb: ({ drives }, path) => drives.push({ path, index: 1 }),
  device: addDevice,
  ...NETWORK_OPTIONS,
  gdb: setGdb,
  p: (line, value) => (line.gdbPort = portOf(value)),
  serial: ON_STDIO,
  parallel: ON_STDIO,
  // The screen is never shown, and no VNC server listens.
  display: ANY,
  vnc: ANY,
  vga: /^(std|cirrus|none)$/,
  monitor: /^(none|null|\/dev\/null)$/,
  bios: NONE,
  accel: ANY,
  // Guest time is counted in instructions in any case.
  icount: /^(?!.*\brr=)./,
  cpu: /^(?!rv32)./,
  action: ANY,
  name: ANY,
  rtc: ANY,
  k: ANY,
  boot: /^(order=)?c/,
  // We keep no log of the machine.
  d: ANY,
  D: ANY,
  // Our virtio disk uses whichever version the kernel accepts, so this option has nothing to set.
  global: /^virtio-mmio\.force-legacy=(true|false|on|off)$/,
};

const lookUp = <T>(table: Record<string, T>, name: string): T | undefined =>
  Object.hasOwn(table, name) ? table[name] : undefined;

/** Parses the arguments, and lists the options that we lack in `unsupported`. */
export function parseLeniently(args: readonly string[]): CommandLine {
  const unsupported: string[] = [];
  const line: CommandLine = { drives: [] };
  for (const rest = [...args]; rest.length > 0;) {
    const word = rest.shift() as string;
    const isOption = word.startsWith('-');
    const name = isOption ? word.replace(/^--?/, '') : 'hda';
    const [effect, take] = [lookUp(SWITCHES, name), lookUp(WITH_VALUE, name)];
    if (effect) {
      Object.assign(line, effect);
    } else if (!take) {
      if (!rest[0]?.startsWith('-')) rest.shift();
      unsupported.push(word);
    } else {
      const value = isOption ? rest.shift() : word;
      if (value === undefined) return { ...line, lacksValue: word };
      try {
        void (take instanceof RegExp ? requireMatch(value, take) : take(line, value));
      } catch (error) {
        if (!(error instanceof UnsupportedOption)) throw error;
        unsupported.push(error.message ? `${error.message} (${word})` : `${word} ${value}`);
      }
    }
  }
  return unsupported.length > 0 ? { ...line, unsupported } : line;
}

/**
 * Parses the arguments. One error names every unsupported option, since a network takes several and only the last says
 * which card.
 */
export function parseCommandLine(args: readonly string[]): CommandLine {
  const line = parseLeniently(args);
  const { unsupported = [], lacksValue } = line;
  if (lacksValue) throw new InputError(`${lacksValue} needs a value`, 'xv6-qemu -help lists the options.');
  if (unsupported.length === 0 || line.asks) return line;
  throw new InputError(
    `xv6-qemu has no ${printable([...new Set(unsupported)].join(', no '))}`,
    'Use QEMU for this. xv6-qemu -help lists the options that it has.',
  );
}
