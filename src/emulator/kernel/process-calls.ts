import type { ByteString } from '../../bytes.js';
import { PAGE_BYTES, pagesToHold } from '../../targets/index.js';
import { shown } from '../../text.js';
import { type Call, required, type Syscall } from './call.js';
import { reapChild, replaceProgram, spawn } from './lifecycle.js';
import { Cost, type System } from './system.js';
import { FAILED, type Result, untilDone } from './waiting.js';

/** Stops at one more than exec takes, which is enough for exec to refuse. */
function argumentVector(call: Call, index: number): ByteString[] {
  const { memory } = call.process;
  const argv: ByteString[] = [];
  for (let slot = call.int(index) >>> 0; argv.length <= call.system.target.limits.arguments; slot += 4) {
    const pointer = required(memory.readWord(slot));
    if (pointer === 0) break;
    argv.push(required(memory.readString(pointer >>> 0)));
  }
  return argv;
}

const sleepFor = ({ scheduler }: System, ticks: number): Result =>
  ticks === 0 ? 0 : { channel: scheduler.alarmAt(scheduler.ticks + ticks), retry: () => 0 };

export const PROCESS_CALLS = {
  fork({ system, process }) {
    const child = required(spawn(system, process));
    system.cpu.setSyscallResult(0);
    child.context = system.cpu.saveContext();
    system.scheduler.admit(child);
    return child.pid;
  },

  exec(call) {
    const { system, process } = call;
    const path = call.string(0);
    const refusal = replaceProgram(system, process, path, argumentVector(call, 1));
    if (refusal) {
      // Shells look for programs by trying paths, so a missing one is theirs to report.
      if (system.fs.find(path, process.cwd))
        system.notice(() => `exec refused ${shown(path)}: ${refusal.reason}. ${refusal.fix}`);
      return FAILED;
    }
    system.cpu.loadContext(process.context);
    system.cpu.engine.useMmu(process.memory);
    return 0;
  },

  exit({ process }) {
    process.ending ??= 'exited';
    return 0;
  },

  wait: ({ system, process }) => untilDone(process.childExited, () => reapChild(system, process)),

  kill(call) {
    const victim = required(call.system.processes.get(call.int(0)));
    victim.ending ??= 'killed';
    call.system.scheduler.interrupt(victim);
    return 0;
  },

  getpid: ({ process }) => process.pid,

  sbrk(call) {
    const { system, process } = call;
    const { memory } = process;
    const [oldSize, change] = [memory.size, call.int(0)];
    const newSize = oldSize + change;
    if (system.target.memory.model === 'segment') {
      if (change < 0 || change % PAGE_BYTES !== 0) {
        system.noticeOnce(
          `sbrk on the real ${system.target.name} kernel takes only whole pages, and cannot shrink: this program would crash it.`,
        );
      }
      // A segment grows by being copied, so the old one and the new one must fit together.
      if (pagesToHold(system.target, newSize) > system.frames.freePages) return FAILED;
    }
    if (newSize <= 0 || !memory.resize(newSize)) return FAILED;
    if (change < 0) system.cpu.engine.useMmu(memory);
    system.charge(Math.ceil(Math.abs(change) / PAGE_BYTES) * Cost.page);
    return oldSize;
  },

  sleep: (call) => sleepFor(call.system, call.int(0) >>> 0),
  pause: (call) => sleepFor(call.system, Math.max(0, call.int(0))),

  uptime: ({ system }) => system.scheduler.ticks,
} satisfies Record<string, Syscall>;
