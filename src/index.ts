// The library: one function for each command. docs/library.md is its manual.
export { boot, type BootOptions } from './boot/boot.js';
export type { Engine, HardwareOptions } from './boot/hardware.js';
export type { Input } from './boot/line-source.js';
export type { GuestOptions, GuestResult } from './boot/operation.js';
export { run, type RunOptions } from './boot/run.js';
export type { Outcome } from './boot/session.js';
export { type CrashFailure, sweepCrashes, type SweepOptions, type SweepReport } from './boot/sweep.js';
export { doctor, type DoctorReport, type Finding } from './doctor/doctor.js';
export type { SyscallEvent } from './emulator/machine.js';
export { FailureError, HostError, InputError, Xv6Error } from './errors.js';
export * from './grader/index.js';
export * from './image/index.js';
export * from './inspect/index.js';
export { mkfs, type MkfsInput, type MkfsOptions, type MkfsReport } from './mkfs/mkfs.js';
export { TARGET_NAMES, type TargetName } from './targets/index.js';
export { build, type BuildOptions, type BuildReport, type Step } from './toolchain/build.js';
export { buildTree, type BuildTreeOptions, type TreeReport } from './toolchain/build-tree.js';
