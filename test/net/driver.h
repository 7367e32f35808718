// A driver of the e1000 for both boards. It checks the card, and then talks to the user-mode network. Each check holds
// on QEMU too. With SERVE, it only answers ARP and pings, and sends UDP back, until it gets the datagram "quit".

#ifdef __riscv
enum { SLOT = 1, PCI_SOURCE = 33 };
#define CONFIG(slot, offset) AT(u32, 0x30000000 + ((slot) << 15) + (offset))
static inline u32 config(u32 slot, u32 offset) { return CONFIG(slot, offset); }
static void configure(u32 offset, u32 value) { CONFIG(SLOT, offset) = value; }
#define FIRST_PLACE 0x40000000
#define PLACE 0x40100000

static void route_interrupt(void) {
  PRIORITY(PCI_SOURCE) = 1;
  AT(u32, 0xc002004) = BIT(PCI_SOURCE - 32);
}

// Sleeps until an interrupt comes, and says whether it was the card's.
static int take_interrupt(void) {
  wait_for(BIT(M_EXTERNAL));
  return CLAIM(0) == PCI_SOURCE;
}

static void end_interrupt(void) { CLAIM(0) = PCI_SOURCE; }
#else
enum { IRQ = 11, VECTOR = 0x40 };
// QEMU's PC has a screen in slot 2, so both engines put the card in slot 3.
enum { SLOT = 3 };
static void outl(u16 port, u32 value) { ASM("outl %0, %1" :: "a"(value), "d"(port)); }
static inline u32 inl(u16 port) { u32 value; ASM("inl %1, %0" : "=a"(value) : "d"(port)); return value; }
static inline u32 config(u32 slot, u32 offset) { return outl(0xcf8, BIT(31) | slot << 11 | offset), inl(0xcfc); }
static void configure(u32 offset, u32 value) { outl(0xcf8, BIT(31) | SLOT << 11 | offset), outl(0xcfc, value); }
#define FIRST_PLACE 0xe0000000
#define PLACE 0xe0100000
#define FENCE() ASM("" ::: "memory")

static void route_interrupt(void) {
  APIC(SVR) = 0x1ff;
  route(IRQ, VECTOR, 0);
}

static int take_interrupt(void) { return await_interrupt() == VECTOR; }
static void end_interrupt(void) { APIC(EOI) = 0; }
#endif

#define CARD(offset) AT(u32, PLACE + (offset))
enum {
  CTRL = 0, STATUS = 8, EECD = 0x10, EERD = 0x14, MDIC = 0x20, VET = 0x38, ICR = 0xc0, ICS = 0xc8, IMS = 0xd0, IMC = 0xd8,
  RCTL = 0x100, TCTL = 0x400, RX = 0x2800, TX = 0x3800, GPTC = 0x4080, MTA = 0x5200, RAL = 0x5400, RAH = 0x5404, VFTA = 0x5600
};
enum { LENGTH = 8, HEAD = 0x10, TAIL = 0x18 };
enum { TXDW = 1, TXQE = 2, LSC = 4, RXDMT0 = 0x10, RXT0 = 0x80, MDAC = 0x200 };
enum { EN = 2, UPE = 8, MPE = 0x10, BAM = 0x8000, BYTES_256 = 3 << 16, VFE = 1 << 18, SECRC = 1 << 26, VME = 1 << 30 };
enum { EOP = 1, RS = 8, DEXT = 0x20, VLE = 0x40, DD = 1 };
enum { RING_SIZE = 8, ARP = 0x806, IP = 0x800, ICMP = 1, UDP = 17 };
enum { ME = 0x0a00020f, GATEWAY = 0x0a000202, NAME_SERVER = 0x0a000203 };

typedef volatile u8 bytes;
static volatile struct { u32 address, high, low, status; } tx[RING_SIZE] __attribute__((aligned(128))), rx[RING_SIZE] __attribute__((aligned(128)));
static bytes buffers[RING_SIZE][2048], out[2048], in[2048];
static u32 next_rx, in_status;
static const u8 MAC[] = {0x52, 0x54, 0, 0x12, 0x34, 0x56}, ALL[] = {255, 255, 255, 255, 255, 255};

static void copy(bytes *to, const bytes *from, u32 count) { while (count--) *to++ = *from++; }
static u32 get(const bytes *at, u32 count) { u32 value = 0; while (count--) value = value << 8 | *at++; return value; }
static void set(bytes *at, u32 count, u32 value) { while (count--) at[count] = value, value >>= 8; }

static u32 checksum(const bytes *at, u32 count) {
  u32 sum = 0;
  for (u32 i = 0; i < count; i++) sum += at[i] << (i & 1 ? 0 : 8);
  while (sum >> 16) sum = (sum & 0xffff) + (sum >> 16);
  return sum ^ 0xffff;
}

// Queues one descriptor, and returns its number.
static u32 queue(u32 address, u32 high, u32 low, u32 status) {
  u32 i = CARD(TX + TAIL);
  tx[i].address = address, tx[i].high = high, tx[i].low = low, tx[i].status = status;
  FENCE();
  CARD(TX + TAIL) = (i + 1) % RING_SIZE;
  return i;
}

#define PHYSICAL(pointer) ((u32)(unsigned long)(pointer))
static void transmit(u32 length) {
  u32 i = queue(PHYSICAL(out), 0, (EOP | RS) << 24 | length, 0);
  while (!(tx[i].status & DD)) {}
}

// Copies the next buffer to `in`, gives its descriptor back, and returns its length. It returns 0 if there is none.
static u32 poll(void) {
  u32 i = next_rx;
  if (!(rx[i].status & DD)) return 0;
  FENCE();
  u32 length = rx[i].low & 0xffff;
  copy(in, buffers[i], length);
  in_status = rx[i].status;
  rx[i].status = 0;
  CARD(RX + TAIL) = i;
  next_rx = (i + 1) % RING_SIZE;
  return length;
}

static u32 receive(void) {
  u32 length;
  while (!(length = poll())) take_interrupt(), CARD(ICR) = ~0u, end_interrupt();
  return length;
}

static void ethernet(const bytes *to, u32 type) { copy(out, to, 6), copy(out + 6, MAC, 6), set(out + 12, 2, type); }

static void send_arp(u32 operation, u32 target) {
  ethernet(ALL, ARP);
  set(out + 14, 4, 0x10800), set(out + 18, 4, 0x6040000 | operation), copy(out + 22, MAC, 6), set(out + 28, 4, ME);
  set(out + 38, 4, target);
  transmit(42);
}

// Sends the payload that is at out + 34.
static void send_ip(u32 to, u32 protocol, u32 length) {
  ethernet(ALL, IP);
  set(out + 14, 4, 0x45000014 + length), set(out + 18, 4, 0), set(out + 22, 4, (0x4000 | protocol) << 16);
  set(out + 26, 4, ME), set(out + 30, 4, to), set(out + 24, 2, checksum(out + 14, 20));
  transmit(34 + length);
}

static void send_icmp(u32 to, u32 type, u32 length) {
  set(out + 34, 4, type << 24), set(out + 36, 2, checksum(out + 34, length));
  send_ip(to, ICMP, length);
}

// Sends the data that is at out + 42.
static void send_udp(u32 from_port, u32 to, u32 port, u32 length) {
  set(out + 34, 4, from_port << 16 | port), set(out + 38, 4, (8 + length) << 16);
  send_ip(to, UDP, 8 + length);
}

static void start_card(void) {
  configure(0x10, PLACE), configure(4, 7);
  route_interrupt();
  for (u32 i = 0; i < RING_SIZE; i++) rx[i].address = PHYSICAL(buffers[i]);
  CARD(TX) = PHYSICAL(tx), CARD(TX + LENGTH) = sizeof tx, CARD(TCTL) = EN;
  CARD(RX) = PHYSICAL(rx), CARD(RX + LENGTH) = sizeof rx, CARD(RX + TAIL) = RING_SIZE - 1;
  CARD(RCTL) = EN | BAM | SECRC;
}

#ifdef SERVE
// If SERVE is not 0, the guest first greets that port of the gateway. If ASKS is defined, it first asks for a name.
void main(void) {
  start_card();
  CARD(IMS) = RXT0;
  if (SERVE) copy(out + 42, (const u8 *)"hello", 5), send_udp(7, GATEWAY, SERVE, 5);
#ifdef ASKS
  copy(out + 42, (const u8 *)"id\1\0\0\1\0\0\0\0\0\0\3xv6\4test\0\0\1\0\1", 26), send_udp(7, 0xc0000235, 53, 26);
#endif
  for (;;) {
    receive();
    u32 from = get(in + 26, 4), port = get(in + 34, 2), length = get(in + 16, 2) - 20;
    if (get(in + 12, 2) == ARP) {
      if (get(in + 20, 2) == 1 && get(in + 38, 4) == ME) send_arp(2, get(in + 28, 4));
      continue;
    }
    copy(out + 34, in + 34, length);
    if (in[23] == ICMP) {
      send_icmp(from, 0, length);
    } else if (port == 53) {
      print(in[49] ? "address ends in " : "no address");
      if (in[49]) put(in[34 + length - 1]);
      return put('\n');
    } else {
      for (u32 i = 8; i < length; i++) put(in[34 + i]);
      put('\n');
      if (get(in + 42, 4) == get((const u8 *)"quit", 4)) return;
      send_udp(get(in + 36, 2), from, port, length - 8);
    }
  }
}
#else
static void check_pci(void) {
  EXPECT(config(0, 8) >> 8, 0x060000);
  EXPECT(config(SLOT + 1, 0), ~0u);
  EXPECT(config(SLOT, 0), 0x100e8086);
  EXPECT(config(SLOT, 8), 0x02000003);
  EXPECT(config(SLOT, 0x3c) >> 8, 1);
#ifndef __riscv
  // The firmware has given the card an interrupt and addresses.
  EXPECT(config(SLOT, 0x3c) & 0xff, IRQ);
  EXPECT(config(SLOT, 4) & 7, 3);
  EXPECT(config(SLOT, 0x14), 0xc001);
  EXPECT(AT(u32, config(SLOT, 0x10) + RAL), 0x12005452);
  outl(0xcf8, BIT(31) | SLOT << 11);
  EXPECT(inb(0xcfe), 0x0e);
#endif
  configure(4, 0);
  configure(0, 0), configure(0x10, ~0u), configure(0x14, ~0u), configure(0x18, ~0u);
  EXPECT(config(SLOT, 0), 0x100e8086);
  EXPECT(config(SLOT, 0x10), 0xfffe0000);
  EXPECT(config(SLOT, 0x14), 0xffffffc1);
  EXPECT(config(SLOT, 0x18), 0);
  configure(0x14, 0xd000), configure(0x10, FIRST_PLACE);
  EXPECT(AT(u32, FIRST_PLACE + RAL) == 0x12005452, 0);
  configure(4, 2);
  EXPECT(AT(u32, FIRST_PLACE + RAL), 0x12005452);
  configure(0x10, PLACE);
  EXPECT(AT(u32, FIRST_PLACE + RAL) == 0x12005452, 0);
  EXPECT(CARD(RAH), 0x80005634);
}

static u32 eeprom(u32 word) { return CARD(EERD) = word << 8 | 1, CARD(EERD); }

static u32 eeprom_by_bits(u32 word) {
  enum { SK = 1, CS = 2, DI = 4, DO = 8 };
  u32 value = 0;
  CARD(EECD) = CS;
  for (int bit = 8; bit >= -16; bit--) {
    u32 pins = CS | (bit >= 0 && (6 << 6 | word) >> bit & 1 ? DI : 0);
    CARD(EECD) = pins, CARD(EECD) = pins | SK;
    if (bit < 0) value = value << 1 | !!(CARD(EECD) & DO);
    CARD(EECD) = pins;
  }
  CARD(EECD) = 0;
  return value;
}

enum { PHY_WRITE = 1 << 26, PHY_READ = 1 << 27, READY = 1 << 28, INTERRUPTS = 1 << 29, ERROR = 1 << 30 };
static u32 phy(u32 number, u32 request) { return CARD(MDIC) = 1 << 21 | number << 16 | request, CARD(MDIC) & (READY | ERROR | 0xffff); }

static void check_registers(void) {
  CARD(CTRL) |= 1 << 26;
  EXPECT(CARD(CTRL), 0x140240);
  EXPECT(CARD(STATUS), 0x80080783);
  EXPECT(eeprom(1), 0x12000110);
  u16 sum = 0;
  for (u32 word = 0; word < 64; word++) sum += eeprom(word) >> 16;
  EXPECT(sum, 0xbaba);
  EXPECT(eeprom_by_bits(2), 0x5634);
  EXPECT(eeprom_by_bits(0xd), 0x100e);
  for (u32 number = 0; number < 32; number++) {
    u32 value = phy(number, PHY_READ);
    check(1000 + number, value, value);
  }
  EXPECT(phy(2, PHY_READ), READY | 0x141);
  EXPECT(phy(2, PHY_WRITE) & ERROR, ERROR);
  CARD(TX + LENGTH) = CARD(TX + HEAD) = ~0u;
  EXPECT(CARD(TX + LENGTH), 0xfff80);
  EXPECT(CARD(TX + HEAD), 0xffff);
  CARD(TX + HEAD) = 0;
}

static void check_interrupts(void) {
  CARD(ICR) = ~0u;
  CARD(ICS) = TXDW | LSC, CARD(ICR) = TXDW;
  EXPECT(config(SLOT, 4) >> 16 & 8, 0);
  CARD(IMS) = LSC, CARD(IMS) = RXT0 | TXQE, CARD(IMC) = TXQE;
  EXPECT(CARD(IMS), LSC | RXT0);
  EXPECT(take_interrupt(), 1);
  EXPECT(config(SLOT, 4) >> 16 & 8, 8);
  EXPECT(CARD(ICR), LSC);
  EXPECT(CARD(ICR), 0);
  EXPECT(config(SLOT, 4) >> 16 & 8, 0);
  end_interrupt();
  phy(1, PHY_READ | INTERRUPTS);
  EXPECT(CARD(ICR), MDAC);

  // Negotiation takes the link down, and an interrupt says when it is up again.
  phy(0, PHY_WRITE | 0x1340);
  EXPECT(take_interrupt(), 1);
  EXPECT(CARD(ICR), LSC);
  EXPECT(CARD(STATUS) & 2, 2);
  EXPECT(phy(1, PHY_READ) & 0x24, 0x24);
  end_interrupt();
}

static void check_network(void) {
  // The gateway learns nothing from an IP packet, so it asks who has sent the ping.
  for (u32 i = 38; i < 100; i++) out[i] = i;
  send_icmp(GATEWAY, 8, 30);
  EXPECT(receive(), 60);
  EXPECT(in_status, 7);
  for (u32 i = 0; i < 42; i += 2) check(2000 + i, get(in + i, 2), get(in + i, 2));
  EXPECT(get(in + 38, 4), ME);
  send_arp(2, GATEWAY);
  EXPECT(receive(), 64);
  EXPECT(get(in + 26, 4), GATEWAY);
  EXPECT(in[34], 0);
  EXPECT(in[63], 63);
  EXPECT(checksum(in + 14, 20) | checksum(in + 34, 30), 0);

  // Nobody has the first address, and the packet after it has a wrong checksum.
  send_arp(1, GATEWAY + 7);
  send_icmp(GATEWAY, 8, 8), receive();
  out[24]++, transmit(42);
  send_arp(1, NAME_SERVER);
  receive();
  EXPECT(get(in + 20, 4), 0x25255);
  EXPECT(get(in + 24, 4), NAME_SERVER);

  // The ring holds one reply fewer than these, and the last one waits for it.
  for (u32 i = 0; i < RING_SIZE; i++) out[41] = i, send_icmp(GATEWAY, 8, 8);
  EXPECT(CARD(RX + HEAD), CARD(RX + TAIL));
  EXPECT(CARD(ICR), TXDW | TXQE | RXDMT0 | RXT0);
  u32 in_order = 0;
  for (u32 i = 0; i < RING_SIZE; i++) receive(), in_order += in[41] == i;
  EXPECT(in_order, RING_SIZE);

  // A DHCP discover gets an offer of the guest's address.
  for (u32 i = 42; i < 600; i++) out[i] = 0;
  set(out + 42, 4, 0x1010600), set(out + 46, 4, 0xfeed), copy(out + 70, MAC, 6);
  set(out + 278, 4, 0x63825363), set(out + 282, 4, 0x350101ff);
  send_udp(68, ~0u, 67, 548);
  receive();
  EXPECT(get(in + 34, 4), 67 << 16 | 68);
  EXPECT(get(in + 46, 4), 0xfeed);
  EXPECT(get(in + 58, 4), ME);
  EXPECT(get(in + 282, 3), 0x350102);
}

// Says whether a frame for this address gets through the filters.
static int is_accepted(u32 first, u32 last) {
  set(out, 2, first), set(out + 2, 4, last);
  transmit(60);
  return poll() > 0;
}

// QEMU receives nothing for a second after RCTL is set, so this waits for a reply from the network.
static void set_receiver(u32 control) {
  CARD(RCTL) = EN | control;
  phy(0, PHY_WRITE | 0x1140), send_arp(1, GATEWAY), receive(), phy(0, PHY_WRITE | 0x5140);
}

static void check_loopback(void) {
  phy(0, PHY_WRITE | 0x5140);
  ethernet(MAC, 0x88b5);
  EXPECT(is_accepted(0x5254, 0x123456), 1);
  EXPECT(is_accepted(0xffff, ~0u), 1);
  EXPECT(is_accepted(0x5254, 0x123457), 0);
  CARD(RAL + 24) = 0x12005452, CARD(RAH + 24) = 0x5734;
  EXPECT(is_accepted(0x5254, 0x123457), 0);
  CARD(RAH + 24) = 0x80005734;
  EXPECT(is_accepted(0x5254, 0x123457), 1);
  EXPECT(is_accepted(0x0100, 0x5e009abc), 0);
  CARD(MTA + 4 * 94) = BIT(9);
  EXPECT(is_accepted(0x0100, 0x5e009abc), 1);

  // A packet of two descriptors, of which only the second asks for its status. A short frame is padded with zeros.
  ethernet(MAC, 0x88b5), out[100] = 0xaa, out[101] = 0xbb, (void)CARD(GPTC);
  u32 first = queue(PHYSICAL(out), 0, 14, 0), second = queue(PHYSICAL(out + 100), 0, (EOP | RS) << 24 | 2, 0);
  EXPECT(poll(), 60);
  EXPECT(get(in + 14, 4), 0xaabb0000);
  EXPECT(tx[first].status, 0);
  EXPECT(tx[second].status, DD);
  EXPECT(CARD(TX + HEAD), CARD(TX + TAIL));
  EXPECT(CARD(GPTC) > 0, 1);
  EXPECT(CARD(GPTC), 0);

  // A context descriptor and a data descriptor ask for two checksums.
  for (u32 i = 14; i < 700; i++) out[i] = i;
  set(out + 24, 2, 0), set(out + 40, 2, 0);
  queue(33 << 16 | 24 << 8 | 14, 40 << 8 | 34, DEXT << 24, 0);
  queue(PHYSICAL(out), 0, (DEXT | EOP) << 24 | 1 << 20 | 81, 3 << 8);
  EXPECT(poll(), 81);
  EXPECT(checksum(in + 14, 20), 0);
  EXPECT(checksum(in + 34, 47), 0);

  // The card adds a VLAN tag as it sends, and takes it off as it receives.
  CARD(VET) = 0x8100, CARD(CTRL) |= VME;
  queue(PHYSICAL(out), 0, (VLE | EOP) << 24 | 70, 0x123 << 16);
  EXPECT(poll(), 70);
  EXPECT(in_status, 0x123000f);

  transmit(1600);
  EXPECT(poll(), 0);

  // Without SECRC the length counts the check sequence, and a long frame fills several small buffers.
  set_receiver(UPE | BYTES_256);
  EXPECT(is_accepted(0x0200, 1), 1);
  EXPECT(is_accepted(0xffff, ~0u), 0);
  ethernet(MAC, 0x88b5), transmit(600);
  EXPECT(poll(), 256);
  EXPECT(in_status, DD);
  EXPECT(poll(), 256);
  EXPECT(poll(), 92);
  EXPECT(in_status, 7);
  EXPECT(in[87], 599 & 0xff);
}

void main(void) {
  check_pci();
  check_registers();
  start_card();
  check_interrupts();
  check_network();
  check_loopback();
}
#endif
