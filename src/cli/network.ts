// Turns the network flags of `xv6 boot`, and the variables that it shares with `xv6-qemu`, into options.
import type { HostNetworkOptions } from '../boot/network.js';
import { parseRecords } from '../net/records.js';

export interface NetworkFlags {
  readonly net?: boolean;
  readonly forward?: string[];
  readonly dns?: string[];
  readonly pcap?: string;
  readonly ping?: string;
}

/** Returns the DNS records of XV6_DNS. A name that is also in `given` gets only the addresses that are there. */
export const recordsFrom = (given: string[] = []): Record<string, string[]> => ({
  ...parseRecords([process.env.XV6_DNS ?? '']),
  ...parseRecords(given),
});

/** Any of the flags asks for a network. With none, the result is undefined, and a tree's Makefile decides. */
export function networkFrom({ net, forward, dns, pcap, ping }: NetworkFlags): HostNetworkOptions | false | undefined {
  const isAsked = net ?? ([forward, dns, pcap, ping].some((flag) => flag !== undefined) || undefined);
  return isAsked && { forward, dns: recordsFrom(dns), pcap, ping };
}
