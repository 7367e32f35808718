#!/usr/bin/env node
import { xv6 } from '../dist/launch/launch.js';

await xv6(import.meta.url);
