import type { Architecture } from '../targets/index.js';
import type { QemuModel } from './model.js';
import { PC } from './pc.js';
import { VIRT } from './virt.js';

export const QEMU_MODELS: Record<Architecture['name'], QemuModel> = { i386: PC, riscv64: VIRT };
