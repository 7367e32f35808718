import { ElfFile } from '../../elf/elf-file.js';
import { inlinedFunctionAt } from '../../elf/inlined.js';
import { obstaclesToRunning } from '../../exec/obstacles.js';
import { FAKE_RETURN_ADDRESS } from '../../exec/stack.js';
import { hex, printable } from '../../text.js';
import type { Exit } from '../jit/engine.js';
import { pageOf, PC } from '../jit/layout.js';
import type { Process } from './process.js';
import type { System } from './system.js';

function functionAt(program: Uint8Array, pc: number): string | undefined {
  const elf = ElfFile.parse(program);
  const outer = elf?.functionAt(pc)?.name;
  if (!elf || !outer) return undefined;
  const inlined = inlinedFunctionAt(elf, pc);
  return printable(inlined ? `${inlined}, inlined in ${outer}` : outer);
}

/** "in main (at 0x2c)", or just the address if the program has no symbol for it. */
export function describePc(program: Uint8Array, pc: number): string {
  const name = functionAt(program, pc);
  return name ? `in ${name} (at ${hex(pc)})` : `at ${hex(pc)}`;
}

function describeAccess(
  system: System,
  { memory }: Process,
  { address, access }: Extract<Exit, { kind: 'fault' }>,
): string {
  if (access === 'fetch' && address === FAKE_RETURN_ADDRESS) {
    return `main returned, to exec's fake return address ${hex(address)}; end it with exit()`;
  }
  const action = `it ${{ read: 'read', write: 'wrote to', fetch: 'jumped to' }[access]} ${hex(address)}`;
  if (pageOf(address) === memory.guard) {
    return `${access === 'fetch' ? '' : 'stack overflow: '}${action}, in the guard page below the stack, which has 4,096 bytes`;
  }
  if (address >= system.target.memory.userLimit) return `${action}, an address that belongs to the kernel`;
  return `${action}, past the end of its memory at ${hex(memory.size)}`;
}

/** Prints what xv6 prints as it kills a process, and adds the explanation that xv6 lacks. */
export function reportFault(system: System, process: Process, exit: Exit): void {
  const { cpu, target } = system;
  const { pid, name, label, program, memory } = process;
  const pc = cpu.engine.get(PC);
  const isMapped = (address: number): boolean =>
    pageOf(address) === memory.guard ||
    target.memory.kernelMappings.some(([start, end]) => address >= start && address < end);
  const { vector, error, description } = cpu.describeFault(exit, isMapped);

  const address = exit.kind === 'fault' ? exit.address : 0;
  const fields: Record<string, string | number> = {
    pid,
    name,
    vector,
    error,
    pc: pc.toString(16),
    address: address.toString(16),
  };
  system.console.print(target.kernel.killMessage.replace(/\{(\w+)\}/g, (_, field: string) => String(fields[field])));

  const cause = exit.kind === 'fault' ? describeAccess(system, process, exit) : description;
  const hasJumpedAway = exit.kind === 'fault' && exit.access === 'fetch';
  const returnAddress = (cpu.returnAddress(memory.readWord) ?? 0) >>> 0;
  system.notice(() => {
    const caller = pc !== FAKE_RETURN_ADDRESS && functionAt(program, returnAddress - 1);
    const place = !hasJumpedAway ? ` ${describePc(program, pc)}` : caller ? ` after a call in ${caller}` : '';
    const obstacles = obstaclesToRunning(program, target).map(
      ({ reason, fix }) => ` It could not have run: ${reason}. ${fix}`,
    );
    return `${label} was killed${place}: ${cause}.${obstacles.join('')}`;
  });
}
