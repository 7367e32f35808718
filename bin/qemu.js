#!/usr/bin/env node
import { xv6Qemu } from '../dist/cli/launch.js';

await xv6Qemu(import.meta.url);
