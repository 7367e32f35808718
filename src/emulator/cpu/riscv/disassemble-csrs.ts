// The names of the control and status registers, from the listing in chapter 2 of the privileged specification.

type Named = [number: number, name: string];

/** Names registers whose numbers follow each other. A dash stands for a number that has no register. */
const run = (first: number, names: string): Named[] =>
  names.split(' ').flatMap((name, i): Named[] => (name === '-' ? [] : [[first + i, name]]));

/** Names the registers `stem` + `from` to `stem` + `to`, where `stem` + 0 would have the number `base`. */
const series = (base: number, stem: string, from: number, to: number): Named[] =>
  Array.from({ length: to - from + 1 }, (_, i) => [base + from + i, `${stem}${from + i}`]);

// prettier-ignore
const IN_EVERY_VERSION = new Map([
  ...run(0x000, 'ustatus fflags frm fcsr uie utvec'), ...run(0x040, 'uscratch uepc ucause utval uip'),
  ...run(0x100, 'sstatus - sedeleg sideleg sie stvec scounteren'), ...run(0x140, 'sscratch sepc scause stval sip'),
  ...run(0x14d, 'stimecmp'), ...run(0x180, 'satp'),
  ...run(0x200, 'vsstatus - - - vsie vstvec'), ...run(0x240, 'vsscratch vsepc vscause vstval vsip'), ...run(0x280, 'vsatp'),
  ...run(0x300, 'mstatus misa medeleg mideleg mie mtvec mcounteren'), ...run(0x320, 'mcountinhibit'),
  ...series(0x320, 'mhpmevent', 3, 31), ...run(0x340, 'mscratch mepc mcause mtval mip'),
  ...series(0x3a0, 'pmpcfg', 0, 3), ...series(0x3b0, 'pmpaddr', 0, 15),
  ...run(0x600, 'hstatus - hedeleg hideleg hie htimedelta hcounteren hgeie - - henvcfg'),
  ...run(0x643, 'htval hip hvip - - - - htinst'), ...run(0x680, 'hgatp'),
  ...run(0x7a0, 'tselect tdata1 tdata2 tdata3 tinfo tcontrol'), ...run(0x7b0, 'dcsr dpc dscratch0 dscratch1'),
  ...run(0xb00, 'mcycle - minstret'), ...series(0xb00, 'mhpmcounter', 3, 31),
  ...run(0xc00, 'cycle time instret'), ...series(0xc00, 'hpmcounter', 3, 31),
  ...run(0xf11, 'mvendorid marchid mimpid mhartid'),
]);

// prettier-ignore
const SINCE_1_12 = new Map([
  ...run(0x10a, 'senvcfg'), ...run(0x30a, 'menvcfg'), ...run(0x34a, 'mtinst mtval2'), ...run(0x747, 'mseccfg'),
  ...series(0x3a0, 'pmpcfg', 4, 15), ...series(0x3b0, 'pmpaddr', 16, 63), ...run(0xf15, 'mconfigptr'),
]);

/** `minorVersion` is that of the privileged specification, such as 11 for 1.11. */
export const csrName = (number: number, minorVersion = 12): string | undefined =>
  IN_EVERY_VERSION.get(number) ?? (minorVersion >= 12 ? SINCE_1_12.get(number) : undefined);
