import { ElfFile } from '../../elf/elf-file.js';
import { inlinedFunctionAt } from '../../elf/inlined.js';
import { obstaclesToRunning } from '../../exec/obstacles.js';
import type { Target } from '../../targets/index.js';
import { hex, printable } from '../../text.js';
import type { Exit } from '../jit/engine.js';
import type { Access } from '../jit/isa.js';
import type { Process } from './process.js';
import type { System } from './system.js';

/** An access below this is taken for one to a field of a null pointer. */
const NULL_FIELD_BYTES = 64;

const isKernelMapping = ({ memory }: Target, address: number): boolean =>
  memory.kernelMappings.some(([start, end]) => address >= start && address < end);

function functionAt(program: Uint8Array, pc: number): string | undefined {
  const elf = ElfFile.parse(program);
  const outer = elf?.functionAt(pc)?.name;
  if (!elf || !outer) return undefined;
  const inlined = inlinedFunctionAt(elf, pc);
  return printable(inlined ? `${inlined}, inlined in ${outer}` : outer);
}

/** "in main (at 0x2c)", or just the address if the program has no symbol for it. */
export function describePc(program: Uint8Array, pc: bigint): string {
  const name = functionAt(program, Number(pc));
  return name ? `in ${name} (at ${hex(pc)})` : `at ${hex(pc)}`;
}

function describeAccess({ cpu, target }: System, { memory }: Process, exact: bigint, access: Access): string {
  if (access === 'fetch' && exact === cpu.fakeReturnAddress) {
    return `main returned, to exec's fake return address ${hex(exact)}; end it with exit()`;
  }
  const address = Number(exact);
  const action = `it ${{ read: 'read', write: 'wrote to', fetch: 'jumped to' }[access]} ${hex(exact)}`;
  if (memory.isGuard(address)) {
    return `${access === 'fetch' ? '' : 'stack overflow: '}${action}, in the guard page below the stack, which has 4,096 bytes`;
  }
  if (address >= target.memory.userLimit) {
    const isKernels = target.architecture.elfBits === 32 || isKernelMapping(target, address);
    return `${action}, an address that ${isKernels ? 'belongs to the kernel' : 'no process can have'}`;
  }
  if (!memory.hasPage(address) && address >= memory.size)
    return `${action}, past the end of its memory at ${hex(memory.size)}`;
  if (access === 'fetch') return `${action}, in a page of data, which cannot be run`;
  if (!memory.hasPage(address))
    return `${action}, which a lazy sbrk had promised, and there is no free page left for it`;
  const hint =
    address < NULL_FIELD_BYTES ? 'probably through a null pointer' : 'string literals and const data are there too';
  return `${action}, in a page of its code, which is read-only (${hint})`;
}

/** Prints what xv6 prints as it kills a process, and adds the explanation that xv6 lacks. */
export function reportFault(system: System, process: Process, exit: Exit): void {
  const { cpu, target } = system;
  const { pid, name, label, program, memory } = process;
  const pc = cpu.pcIn(cpu.saveContext());
  const { report, description } = cpu.describeFault(
    exit,
    (address) => memory.hasPage(address) || isKernelMapping(target, address),
  );
  const fields: Record<string, string | number> = { ...report, pid, name, pc: pc.toString(16) };
  system.console.print(target.kernel.killMessage.replace(/\{(\w+)\}/g, (_, field: string) => String(fields[field])));

  const cause =
    exit.kind === 'fault' ? describeAccess(system, process, cpu.faultAddress(exit), exit.access) : description;
  const hasJumpedAway = exit.kind === 'fault' && exit.access === 'fetch';
  const returnAddress = cpu.returnAddress(memory.readWord) ?? 0;
  system.notice(() => {
    const caller = pc !== cpu.fakeReturnAddress && functionAt(program, returnAddress - 1);
    const place = !hasJumpedAway ? ` ${describePc(program, pc)}` : caller ? ` after a call in ${caller}` : '';
    const obstacles = obstaclesToRunning(program, target).map(
      ({ reason, fix }) => ` It could not have run: ${reason}. ${fix}`,
    );
    return `${label} was killed${place}: ${cause}.${obstacles.join('')}`;
  });
}
