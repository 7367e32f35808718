// The kernel runs in machine mode, and its programs under Sv39.
#define UART ((volatile unsigned char *)0x10000000)
#define READ(csr) ({ word value; asm volatile("csrr %0, " #csr : "=r"(value)); value; })
#define WRITE(csr, value) asm volatile("csrw " #csr ", %0" : : "r"((word)(value)) : "memory")
#define ENTRY(address, bits) ((word)(address) >> 2 | (bits))
enum { PC = 0, SP = 2, RESULT = 10, NUMBER = 17 };
#define EACH_REGISTER(instruction) \
  ".irp n, 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30\n" \
  instruction " x\\n, 8*\\n(t6)\n.endr\n"

asm(".section .text.start, \"ax\"\n.globl boot\nboot: la sp, stack + 8192\nj main\n.text\n"
    ".balign 4\nfrom_kernel: j kernel_trap\n"
    ".balign 4\nfrom_user: csrr t6, mscratch\n" EACH_REGISTER("sd") "la sp, stack + 8192\nli s0, 0\nli ra, 0\nj trap\n"
    "to_user: csrr t6, mscratch\n" EACH_REGISTER("ld") "mret");
void from_kernel(void), from_user(void), to_user(void);
__attribute__((aligned(4096))) static word tables[2][3][512];

static void put(char c) { UART[0] = c; }
static void power_off(void) {
  for (;;) *(volatile unsigned *)0x100000 = 0x5555;
}
static word argument(int index) { return current->registers[RESULT + index]; }

static char get(void) {
  while (!(UART[5] & 1)) {}
  return UART[0];
}

static void set_up(void) {
  WRITE(pmpaddr0, -1);
  WRITE(pmpcfg0, 0xf);
}

static void load(char *home) {
  for (int i = 0; i < *(short *)(program + 56); i++) {
    const word *header = (const word *)(program + *(word *)(program + 32) + 56 * i);
    for (word at = 0; (int)header[0] == 1 && at < header[4]; at++) home[header[2] + at] = program[header[1] + at];
  }
}

static void prepare(struct process *process, char *home, word argc) {
  word(*table)[512] = tables[process - proc];
  for (int level = 0; level < 2; level++) table[level][0] = ENTRY(table[level + 1], 1);
  for (int page = 0; page < 4; page++) table[2][page] = page < 3 ? ENTRY(home + 4096 * page, 0xdf) : 0;
  process->key = (word)table;
  process->registers[PC] = *(word *)(program + 24);
  process->registers[SP] = 3 * 4096 - 32;
  process->registers[RESULT] = argc;
}

static int map_last_page(void) {
  if (READ(mtval) >> 12 != 3) return 0;
  return tables[current - proc][2][3] = ENTRY(memory[current - proc] + 3 * 4096, 0xdf), 1;
}

static void resume(void) {
  WRITE(satp, 8ul << 60 | current->key >> 12);
  WRITE(mstatus, 0);
  WRITE(mscratch, current->registers);
  WRITE(mepc, current->registers[PC]);
  WRITE(mtvec, from_user);
  to_user();
}

void trap(void) {
  WRITE(mtvec, from_kernel);
  int is_call = READ(mcause) == 8;
  current->registers[PC] = READ(mepc) + 4 * is_call;
  if (is_call) system_call();
  user_fault();
}
