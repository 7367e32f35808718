// What a host that shows the screen gets of a running guest.
import type { InputEvent } from '../emulator/devices/ps2/protocol.js';
import type { Screen, ScreenState } from '../emulator/devices/vga/screen.js';
import type { Machine } from '../emulator/machine/machine.js';

/** The screen, the keyboard and the mouse of a real kernel on the built-in machine. */
export class Display {
  /** A driver that sleeps while the guest is idle sets this, to be woken by input. */
  onInput?: () => void;

  /** The machine must have a VGA. */
  constructor(private readonly machine: Machine) {}

  /** Only a PC has a keyboard and a mouse. Any other guest takes its keys from the serial line. */
  get hasKeyboard(): boolean {
    return this.machine.keyboard !== undefined;
  }

  /** Says whether the guest has turned the mouse on. */
  get isMouseInUse(): boolean {
    return this.machine.keyboard?.mouse.isInUse ?? false;
  }

  /** Returns how many events the guest has yet to read. */
  get unread(): number {
    return this.machine.keyboard?.unread ?? 0;
  }

  /** Returns the mode and the text. That is quick enough to do for each frame. */
  read(): ScreenState {
    // A guest that is being watched must not be woken late.
    this.machine.realTime?.noteActivity();
    return this.machine.readScreen() as ScreenState;
  }

  /** Returns what `read` does, and the pixels too. */
  capture(): Screen {
    this.machine.realTime?.noteActivity();
    return this.machine.captureScreen() as Screen;
  }

  send(events: readonly InputEvent[]): void {
    for (const event of events) this.machine.sendInput(event);
    this.onInput?.();
  }
}

/** Says in words what a screen shows when it has no text. */
export const describeMode = ({ mode, width, height }: ScreenState): string =>
  mode === 'off' ? 'the screen is off' : `the screen is in a graphics mode, of ${width} by ${height} pixels`;
