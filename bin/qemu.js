#!/usr/bin/env node
import { main } from '../dist/bundle/qemu.js';

await main(import.meta.url);
