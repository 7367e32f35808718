// package.json tells oclif to load the commands from this file.
import { commands } from './launch.js';

export const COMMANDS = await commands();
