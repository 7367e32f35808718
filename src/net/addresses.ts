// The addresses of QEMU's user-mode network, which guests written for it assume.
import { concat } from '../bytes.js';
import { type Address, BROADCAST, u32 } from './packets.js';

/** 10.0.2.2 stands for the host's loopback. */
export const GATEWAY: Address = 0x0a00_0202;
export const NAME_SERVER: Address = 0x0a00_0203;
export const GUEST: Address = 0x0a00_020f;
export const NETMASK: Address = 0xffff_ff00;

export const isOurs = (address: Address): boolean => address === GATEWAY || address === NAME_SERVER;
export const isBroadcast = (address: Address): boolean => address === BROADCAST || address === (GATEWAY | ~NETMASK);
/** Returns the Ethernet address of the gateway or of the name server. */
export const macOf = (address: Address): Uint8Array => concat([Uint8Array.of(0x52, 0x55), u32(address)]);
/** Returns the Ethernet address that a card has by default. The first card's is 52:54:00:12:34:56. */
export const defaultMac = (card: number): Uint8Array => Uint8Array.of(0x52, 0x54, 0, 0x12, 0x34, 0x56 + card);
