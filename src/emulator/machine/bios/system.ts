// The BIOS's int 0x15: the size of memory in three forms, and the A20 gate.
import { words } from '../../../bytes.js';
import type { SystemControl } from '../../devices/keyboard-controller.js';
import type { BiosCall } from './call.js';

/** The extended BIOS data area takes the end of conventional memory, from this address on. */
export const EXTENDED_DATA = 0x9_fc00;
const [KIB, MIB] = [2 ** 10, 2 ** 20];
const Request = { closeA20: 0x2400, openA20: 0x2401, readA20: 0x2402, a20Support: 0x2403, sizes: 0xe801, map: 0xe820 };
const EXTENDED_SIZE = 0x88;
const SMAP = 0x534d_4150;
const RangeType = { usable: 1, reserved: 2 };
const ENTRY_BYTES = 20;
export const NOT_SUPPORTED = 0x86;
/** Both the keyboard controller and port 0x92 drive the gate. */
const BOTH_GATES = 3;

export function serveSystem(call: BiosCall, host: SystemControl & { readonly ramBytes: number }): boolean {
  const { ramBytes } = host;
  const extendedKib = (end: number): number => (Math.min(ramBytes, end) - MIB) / KIB;
  if (call.get('ah') === EXTENDED_SIZE) return call.succeed({ ax: extendedKib(64 * MIB) });
  switch (call.get('ax')) {
    case Request.closeA20:
    case Request.openA20:
      host.isA20Open = call.get('ax') === Request.openA20;
      return call.succeed({ ah: 0 });
    case Request.readA20:
      return call.succeed({ ax: Number(host.isA20Open) });
    case Request.a20Support:
      return call.succeed({ ah: 0, bx: BOTH_GATES });
    case Request.sizes: {
      const [low, high] = [extendedKib(16 * MIB), Math.max(0, ramBytes - 16 * MIB) >> 16];
      return call.succeed({ ax: low, cx: low, bx: high, dx: high });
    }
    case Request.map:
      return nextRange(call, ramBytes);
    default:
      return false;
  }
}

/** Gives the entry of the memory map that ebx counts, in the form that ACPI specifies. */
function nextRange(call: BiosCall, ramBytes: number): true {
  const ranges = [
    [0, EXTENDED_DATA, RangeType.usable],
    [EXTENDED_DATA, 0xa_0000, RangeType.reserved],
    [0xf_0000, MIB, RangeType.reserved],
    [MIB, ramBytes, RangeType.usable],
    [0xfffc_0000, 2 ** 32, RangeType.reserved],
  ].filter(([start, end]) => end > start);
  const index = call.get('ebx');
  if (call.get('edx') !== SMAP || call.get('ecx') < ENTRY_BYTES || index >= ranges.length)
    return call.fail(NOT_SUPPORTED);
  const [start, end, type] = ranges[index];
  call.write(call.pointer('di'), words(start, 0, end - start, 0, type));
  return call.succeed({ eax: SMAP, ebx: (index + 1) % ranges.length, ecx: ENTRY_BYTES });
}
