// Turns the network options of `boot` into those of the core, with this host's sockets, resolver and files.
import type { CoreNetworkOptions } from '../core/network.js';
import { CaptureFile } from '../host/capture-file.js';
import { openSocket, resolve } from '../host/loopback.js';
import type { NetworkHost } from '../net/host-bridge.js';
import type { NetworkOptions } from '../net/options.js';

export interface HostNetworkOptions extends NetworkOptions, Pick<NetworkHost, 'resolve' | 'restrict'> {
  /** The path of a pcap file, which gets every frame. */
  pcap?: string;
}

/** Opens the pcap file, runs `work`, and closes the file even if `work` throws. */
export async function withHostNetwork<T>(
  options: HostNetworkOptions,
  notice: ((text: string) => void) | undefined,
  work: (network: CoreNetworkOptions) => Promise<T>,
): Promise<T> {
  const file = options.pcap === undefined ? undefined : new CaptureFile(options.pcap, (text) => notice?.(text));
  try {
    return await work({ ...options, openSocket, resolve: options.resolve ?? resolve, onCapture: file?.write });
  } finally {
    file?.close();
  }
}
