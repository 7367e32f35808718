// Where package.json tells oclif to find the commands.
import { commands } from './launch.js';

export const COMMANDS = await commands();
