import { Mode } from '../emulator/cpu/x86/mode.js';
import * as state from '../emulator/cpu/x86/state.js';
import type { Core } from '../emulator/cpu/x86/system/core.js';
import { readFlags, writeFlags } from '../emulator/cpu/x86/system/eflags.js';
import { walk } from '../emulator/cpu/x86/system/paging.js';
import { FAULT } from '../emulator/memory/mmu.js';
import type { Global } from '../emulator/wasm/values.js';
import { type MakeCpuView, named, type Register } from './cpu-view.js';

const GENERAL_NAMES = named('eax ecx edx ebx esp ebp esi edi');
const TYPES: Record<string, string> = { esp: 'data_ptr', ebp: 'data_ptr', eip: 'code_ptr', eflags: 'eflags' };
const SEGMENTS = { cs: state.CS, ss: state.SS, ds: state.DS, es: state.ES, fs: state.FS, gs: state.GS };
const FLAGS = { CF: 0, PF: 2, AF: 4, ZF: 6, SF: 7, TF: 8, IF: 9, DF: 10, OF: 11, NT: 14, AC: 18, ID: 21 };
const FLAG_FIELDS = Object.entries(FLAGS).map(([name, bit]) => `<field name="${name}" start="${bit}" end="${bit}"/>`);
const WRITABLE_FLAGS = state.UNPRIVILEGED_FLAGS | state.Flag.IF | state.Flag.IOPL;

/** gdb refuses a target description without the x87 registers. */
const FLOATING_POINT: readonly Register[] = [
  ...Array.from({ length: 8 }, (_, i) => ({ name: `st${i}`, bits: 80, type: 'i387_ext' })),
  ...named('fctrl fstat ftag fiseg fioff foseg fooff fop').map((name) => ({ name, bits: 32 })),
];

/**
 * Makes the view of an x86 core. Its addresses are those that the JIT uses: offsets while all segments share a base,
 * and otherwise linear addresses.
 */
export const viewOfCore: MakeCpuView = (cpu, { jit }) => {
  const core = cpu as Core;
  const register = (name: string, read: () => number, write?: (value: number) => void): Register => ({
    name,
    bits: 32,
    type: TYPES[name],
    read: () => BigInt(read() >>> 0),
    write: write && ((value) => write(Number(value))),
  });
  const shown = (name: string, word: Global): Register => register(name, () => jit.get(word));

  // prettier-ignore
  const general = [
    ...state.GENERAL.map((word, i) => register(GENERAL_NAMES[i], () => jit.get(word), (value) => jit.set(word, value))),
    register('eip', () => core.eip, (value) => core.jumpTo(value)),
    register('eflags', () => readFlags(jit), (value) => writeFlags(jit, value, WRITABLE_FLAGS)),
    ...Object.entries(SEGMENTS).map(([name, index]) => shown(name, state.SELECTORS[index])),
  ];
  const control = [0, 2, 3, 4].map((number) => shown(`cr${number}`, state.CONTROL[number]));

  return {
    // gdb uses the wider of this architecture and the one that the user sets. Reporting i8086 is therefore the only way
    // to let a .gdbinit disassemble a boot sector as 16-bit code.
    get architecture() {
      return core.mmuConfig.mode & Mode.code16 ? 'i8086' : 'i386';
    },
    features: [
      {
        name: 'org.gnu.gdb.i386.core',
        types: `<flags id="eflags" size="4">${FLAG_FIELDS.join('')}</flags>`,
        registers: [...general, ...FLOATING_POINT],
      },
      { name: 'xv6.i386.control', registers: control },
    ],
    stopsAfterAccess: true,
    address: (value) => Number(BigInt.asUintN(32, value)),
    locate(address) {
      const { paging, base } = core.mmuConfig;
      const physical = walk(core.host, paging, address + base, 0, 'debug');
      return physical >= 0 && physical < core.host.ramBytes ? physical : FAULT;
    },
    wake: () => core.activity !== 'running' && core.checkInterrupts(),
  };
};
