import { Kernel, type Launch } from '../emulator/kernel/kernel.js';
import type { FileSystem } from '../fs/file-system.js';
import type { Target } from '../targets/index.js';
import { Additions } from './additions.js';
import { type Driver, enableBranchHints, type GuestOptions, type GuestResult, Operation } from './operation.js';

const DEFAULT_TIMEOUT_SECONDS = 30;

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
    const kernel = new Kernel(this.target, this.fs, launch, this.observers);
    const result = await this.drive(kernel, driver);
    this.diskIsSound = kernel.shutDown();
    return result;
  }
}
