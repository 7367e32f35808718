#!/usr/bin/env node
import { xv6Qemu } from '../dist/launch/launch.js';

await xv6Qemu(import.meta.url);
