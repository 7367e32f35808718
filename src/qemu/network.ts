import type { NetworkConfig } from '../net/options.js';
import { formatAddress } from '../net/packets.js';

/**
 * Returns QEMU's flags for a network. QEMU would pass the guest's packets on to any computer, so its network is always
 * restricted. The cards get no boot ROM, which not every host has installed.
 */
export function networkFlags({ cards, forwards }: NetworkConfig, pcap?: string): string[] {
  const rules = forwards.map(
    ({ hostPort, guest }) => `,hostfwd=udp:127.0.0.1:${hostPort}-${formatAddress(guest.address)}:${guest.port}`,
  );
  const devices = cards.flatMap(({ mac, isConnected }) => {
    const address = mac.map((byte) => byte.toString(16).padStart(2, '0')).join(':');
    return ['-device', `e1000,romfile=,mac=${address}${isConnected ? ',netdev=net' : ''}`];
  });
  const dump =
    pcap === undefined ? [] : ['-object', `filter-dump,id=dump,netdev=net,file=${pcap.replaceAll(',', ',,')}`];
  return ['-netdev', `user,id=net,restrict=on,ipv6=off${rules.join('')}`, ...devices, ...dump];
}
