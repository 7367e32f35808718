import { join, resolve } from 'node:path';
import { type KernelSetup, startSession } from '../core/real-kernel.js';
import { HostError, InputError } from '../errors.js';
import { CaptureFile } from '../host/capture-file.js';
import { MAX_INPUT_BYTES, readInput } from '../host/files.js';
import type { PrivateDisk } from '../host/private-disk.js';
import { inScratch } from '../host/scratch.js';
import { findQemu, howToInstall } from '../qemu/find.js';
import { QemuGuest } from '../qemu/guest.js';
import { QEMU_MODELS } from '../qemu/models.js';
import { networkFlags } from '../qemu/network.js';
import { PC_64 } from '../qemu/pc.js';
import { shellDriver } from '../session/drivers.js';
import type { GuestResult } from '../session/options.js';
import type { BootOptions } from './options.js';

/** Boots on QEMU, which reads the kernel from `kernelPath` itself. Under `save`, `disk` gets the guest's writes. */
export async function bootOnQemu(
  kernelPath: string,
  setup: KernelSetup,
  disk: PrivateDisk | undefined,
  options: BootOptions,
): Promise<GuestResult> {
  const driver = shellDriver(options);
  const session = startSession(setup, options);
  const model = setup.kernel.isLongMode ? PC_64 : QEMU_MODELS[setup.target.architecture.name];
  const qemu = await findQemu(model.program);
  if (!qemu)
    throw new HostError(
      `${model.program} is not installed`,
      `${howToInstall(model.packages)}${setup.kernel.isLongMode ? '' : ' Or leave out --engine qemu.'}`,
    );

  const devices = devicesFor(setup, options, session.notice);
  return inScratch(async (folder) => {
    // With snapshot=on, QEMU only reads the file, and keeps the guest's writes in an overlay that it throws away.
    const isShared = disk?.isUntouched === true && !options.save;
    const file = disk && { path: isShared ? resolve(disk.path) : join(folder, 'disk'), isShared };
    if (file && !isShared) await disk.saveAs(file.path);
    const kernel = { ...setup.kernel, path: resolve(kernelPath), bytes: await readInput(kernelPath, MAX_INPUT_BYTES) };
    const request = { ...setup.hardware, kernel, disk: file, devices, log: join(folder, 'log') };
    const guest = await QemuGuest.start(qemu, model, request, folder, session.notice);
    const result = await session.run(guest, driver).finally(() => guest.stop());
    if (file && options.save) await disk.copyFrom(file.path);
    return result;
  });
}

/** Returns the flags for the network, if there is one. */
function devicesFor({ network }: KernelSetup, options: BootOptions, notice: (text: string) => void): string[] {
  if (!network) return [];
  const { pcap, restrict } = typeof options.network === 'object' ? options.network : {};
  if (network.ping !== undefined || network.echo !== false || network.sends.length > 0)
    throw new InputError("QEMU's gateway cannot ping, echo or send", 'Leave out --engine qemu.');
  if (!restrict || network.records.length > 0)
    notice('on QEMU the network is restricted: the guest can send nothing to the host, and gets no answer from DNS.');
  // QEMU would replace any file, so the check that the built-in machine makes comes first.
  if (pcap !== undefined) new CaptureFile(pcap, notice).close();
  return networkFlags(network, pcap && resolve(pcap));
}
