import type { FileSystem } from '../fs/file-system.js';
import { Kernel, type Launch } from '../kernel/kernel.js';
import { PAGE_BYTES, type Target } from '../targets/index.js';
import { Additions } from './additions.js';
import { type Driver, enableBranchHints, type GuestOptions, type GuestResult, Operation } from './operation.js';

const DEFAULT_TIMEOUT_SECONDS = 30;
/** Loading an instruction set is a good part of a short run. */
const CPUS = {
  i386: async () => (await import('../kernel/x86-cpu.js')).X86UserCpu,
  riscv64: async () => (await import('../kernel/riscv-cpu.js')).RiscvUserCpu,
};

/** One run of the built-in kernel on a mounted image. */
export class BuiltInOperation extends Operation {
  readonly additions: Additions;
  /** False if the kernel found the disk damaged. */
  diskIsSound = true;

  constructor(
    private readonly fs: FileSystem,
    target: Target,
    options: GuestOptions,
  ) {
    super(target, options, DEFAULT_TIMEOUT_SECONDS);
    this.additions = new Additions(fs, target);
  }

  async run(driver: Driver, launch?: Launch): Promise<GuestResult> {
    await this.addFiles(this.additions);
    enableBranchHints();
    const { target } = this;
    const Cpu = await CPUS[target.architecture.name]();
    const kernel = new Kernel(
      target,
      new Cpu(target, target.memory.pages * PAGE_BYTES),
      this.fs,
      launch,
      this.observers,
    );
    const result = await this.drive(kernel, driver);
    this.diskIsSound = kernel.shutDown();
    return result;
  }
}
