// The registers of the 82540EM, with the names that Intel's "8254x Software Developer's Manual" gives them.

// prettier-ignore
const OFFSETS = {
  CTRL: 0x0, STATUS: 0x8, EECD: 0x10, EERD: 0x14, MDIC: 0x20, VET: 0x38,
  ICR: 0xc0, ITR: 0xc4, ICS: 0xc8, IMS: 0xd0, IMC: 0xd8,
  RCTL: 0x100, TCTL: 0x400, LEDCTL: 0xe00, PBA: 0x1000,
  RDBAL: 0x2800, RDBAH: 0x2804, RDLEN: 0x2808, RDH: 0x2810, RDT: 0x2818, RDTR: 0x2820, RADV: 0x282c,
  TDBAL: 0x3800, TDBAH: 0x3804, TDLEN: 0x3808, TDH: 0x3810, TDT: 0x3818, TADV: 0x382c,
  CRCERRS: 0x4000, MPC: 0x4010, GPRC: 0x4074, GPTC: 0x4080, GORCL: 0x4088, GOTCL: 0x4090, ROC: 0x40ac,
  TORL: 0x40c0, TOTL: 0x40c8, TPR: 0x40d0, TPT: 0x40d4, TSCTFC: 0x40fc,
  MTA: 0x5200, RAL: 0x5400, RAH: 0x5404, VFTA: 0x5600,
};

/** Maps each register's name to its index in the card's array of 32-bit words. */
export const Reg = Object.fromEntries(Object.entries(OFFSETS).map(([name, offset]) => [name, offset / 4])) as Readonly<
  typeof OFFSETS
>;
/** The words after these hold only the filters for waking the computer and diagnostics, and read as 0. */
export const REGISTER_COUNT = 0x6000 / 4;

export const Ctrl = { RST: 1 << 26, VME: 1 << 30, PHY_RST: 1 << 31 };
/** The causes of an interrupt, as ICR, ICS, IMS and IMC hold them. */
export const Cause = { TXDW: 1, TXQE: 2, LSC: 4, RXDMT0: 0x10, RXO: 0x40, RXT0: 0x80, MDAC: 0x200 };
/** This bit of RAH says that the pair of registers holds an address. */
export const ADDRESS_VALID = 1 << 31;
export const FCS_BYTES = 4;
/** An 802.1Q tag comes after a frame's two addresses. */
export const VlanTag = { offset: 12, bytes: 4 };
