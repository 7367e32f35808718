// Checks every system call, and how each one fails. It asks for nothing that would panic an original kernel.
#include "fs.h"
#include "param.h"
#include "syscall.h"
#include "tool.h"

#define CHECK(condition) check(condition, #condition, __LINE__)
#define OUTSIDE ((void *)0x7f000000) // an address that no process has
#define SELF "/selftest"
#define WORKPLACE "/selftest.tmp"

enum { PAGE_BYTES = XV6_PAGE_BYTES, UNOPENED = NOFILE - 1 };

static int checks, failures;
static char buffer[2 * BSIZE];

static void check(int holds, const char *condition, int line) {
  checks++;
  if (holds) return;
  failures++;
  fprintf(1, "selftest: line %d: FAILED: %s\n", line, condition);
}

static int put(const char *path, const char *text) {
  int fd = open(path, O_CREATE | O_WRONLY);
  int complete = write(fd, text, strlen(text)) == strlen(text);
  return close(fd) == 0 && complete;
}

// Reads to the end, closes, and says whether that was exactly the text.
static int yields(int fd, const char *text) {
  int length = 0, got;
  while ((got = read(fd, buffer + length, sizeof buffer - 1 - length)) > 0) length += got;
  buffer[length] = 0;
  return close(fd) == 0 && strcmp(buffer, text) == 0;
}

static int holds(const char *path, const char *text) { return yields(open(path, O_RDONLY), text); }

static struct stat status_of(const char *path) {
  struct stat status = {0};
  stat(path, &status);
  return status;
}

// Runs work in a child, and says whether it printed exactly the text.
static int child_prints(void (*work)(void), const char *text) {
  int ends[2];
  pipe(ends);
  int pid = fork();
  if (pid == 0) {
    close(1);
    dup(ends[1]);
    work();
    exit(0);
  }
  close(ends[1]);
  int same = yields(ends[0], text);
  return wait(0) == pid && same;
}

static void test_open_read_write_close(void) {
  CHECK(open("f", O_RDONLY) == -1);
  CHECK(open("none/f", O_CREATE) == -1);
  CHECK(open(OUTSIDE, O_RDONLY) == -1);
  CHECK(open(".", O_RDWR) == -1);
  CHECK(open(".", O_CREATE) == -1);
  CHECK(put("f", "long text") && put("f", "LONG") && holds("f", "LONG text"));
  CHECK(open("f/g", O_CREATE) == -1);

  int reader = open("f", O_RDONLY), writer = open("f", O_WRONLY);
  CHECK(reader == 3 && writer == 4);
  CHECK(write(reader, "x", 1) == -1 && read(writer, buffer, 1) == -1);
  CHECK(read(reader, OUTSIDE, 1) == -1 && write(writer, OUTSIDE, 1) == -1);
#if XV6_CHECKS_BUFFERS_FIRST
  CHECK(read(reader, buffer, 0x7f000000) == -1);
#endif
#if XV6_PERMISSIONS
  CHECK(read(reader, (void *)put, 1) == -1);
#endif
  CHECK(read(reader, buffer, 0) == 0 && read(reader, buffer, 100) == 9 && read(reader, buffer, 100) == 0);
  CHECK(close(reader) == 0 && close(writer) == 0 && close(writer) == -1);
  CHECK(close(-1) == -1 && close(NOFILE) == -1);
  CHECK(read(UNOPENED, buffer, 1) == -1 && write(UNOPENED, buffer, 1) == -1);
  CHECK(unlink("f") == 0);
}

#if XV6_TRUNCATE
static void test_truncate(void) {
  int writer = open("f", O_CREATE | O_WRONLY);
  CHECK(write(writer, "old text", 8) == 8 && link("f", "g") == 0);
  CHECK(close(open("f", O_WRONLY | O_TRUNC)) == 0 && status_of("g").size == 0);
  CHECK(write(writer, "past the end", 12) == -1 && close(writer) == 0);
  CHECK(put("f", "new") && holds("g", "new") && open(".", O_TRUNC) == -1);
  CHECK(unlink("f") == 0 && unlink("g") == 0);
}
#endif

static void test_largest_file(void) {
  int fd = open("big", O_CREATE | O_WRONLY), blocks = 0;
  while (blocks <= MAXFILE && write(fd, memset(buffer, blocks, BSIZE), BSIZE) == BSIZE) blocks++;
  close(fd);
  CHECK(blocks == MAXFILE && status_of("big").size == MAXFILE * BSIZE);
  fd = open("big", O_RDONLY);
  for (blocks = 0; read(fd, buffer, BSIZE) == BSIZE && buffer[BSIZE - 1] == (char)blocks;) blocks++;
  CHECK(blocks == MAXFILE);
  CHECK(close(fd) == 0 && unlink("big") == 0);
}

static void test_dup(void) {
  int fd = open("f", O_CREATE | O_WRONLY), copy = dup(fd);
  CHECK(copy == fd + 1 && write(fd, "a", 1) == 1 && write(copy, "b", 1) == 1 && holds("f", "ab"));
  CHECK(dup(UNOPENED) == -1);
  while (dup(fd) >= 0) copy++;
  CHECK(copy == NOFILE - 1 && open("f", O_RDONLY) == -1);
  int ends[2];
  CHECK(close(copy) == 0 && pipe(ends) == -1 && dup(fd) == copy);
  while (copy >= fd) close(copy--);
  CHECK(unlink("f") == 0);
}

static void test_link_unlink_fstat(void) {
  CHECK(put("f", "shared") && link("f", "g") == 0 && holds("g", "shared"));
  struct stat status = status_of("g");
  CHECK(status.type == T_FILE && status.nlink == 2 && status.size == 6 && status.dev == ROOTDEV);
  CHECK(status.ino == status_of("f").ino);
  CHECK(link("f", "g") == -1 && link("none", "h") == -1 && link("f", "none/h") == -1 && link(".", "h") == -1);
  CHECK(link("f", OUTSIDE) == -1 && unlink(OUTSIDE) == -1 && status_of("f").nlink == 2);

  int fd = open("f", O_RDONLY);
  CHECK(unlink("f") == 0 && unlink("g") == 0 && unlink("g") == -1);
  CHECK(fstat(fd, &status) == 0 && status.nlink == 0);
  CHECK(fstat(fd, OUTSIDE) == -1 && fstat(UNOPENED, &status) == -1);
  CHECK(yields(fd, "shared"));
  CHECK(put("fourteen_chars_and_more", "cut") && holds("fourteen_chars", "cut") && unlink("fourteen_chars") == 0);
}

static void test_mkdir_chdir(void) {
  CHECK(mkdir("d") == 0 && status_of("d").type == T_DIR && status_of(".").nlink == 2);
  CHECK(mkdir("d") == -1 && mkdir("none/d") == -1 && mkdir(OUTSIDE) == -1);
  CHECK(chdir("d") == 0 && put("f", "inside") && holds("..//d/./f", "inside"));
  CHECK(chdir("f") == -1 && chdir("none") == -1 && chdir(OUTSIDE) == -1);
  CHECK(unlink(".") == -1 && unlink("..") == -1);
  CHECK(chdir("..") == 0 && unlink("d") == -1);
  CHECK(unlink("d/f") == 0 && unlink("d") == 0 && status_of(".").nlink == 1);
  CHECK(status_of("/..").ino == ROOTINO);
}

static void test_mknod(void) {
  CHECK(mknod("tty", 1, 1) == 0 && mknod("nothing", 7, 0) == 0 && status_of("tty").type == T_DEVICE);
  CHECK(mknod("tty", 1, 1) == -1 && mknod("none/tty", 1, 1) == -1 && mknod(OUTSIDE, 1, 1) == -1);
  int console = open("tty", O_WRONLY), driverless = open("nothing", O_RDWR);
  CHECK(write(console, " ", 1) == 1);
  CHECK(write(driverless, "x", 1) == -1 && read(driverless, buffer, 1) == -1);
  CHECK(close(console) == 0 && close(driverless) == 0 && unlink("tty") == 0 && unlink("nothing") == 0);
}

static void test_pipe(void) {
  enum { ROUNDS = 5 };
  int ends[2], total = 0, got;
  struct stat status;
  CHECK(pipe(OUTSIDE) == -1 && pipe(ends) == 0);
  CHECK(read(ends[1], buffer, 1) == -1 && write(ends[0], buffer, 1) == -1 && fstat(ends[0], &status) == -1);
  if (fork() == 0) {
    for (int round = 0; round < ROUNDS; round++) write(ends[1], memset(buffer, round, sizeof buffer), sizeof buffer);
    exit(0);
  }
  close(ends[1]);
  while ((got = read(ends[0], buffer, 100)) > 0 && buffer[0] == total / sizeof buffer) total += got;
  CHECK(got == 0 && total == ROUNDS * sizeof buffer);
  CHECK(close(ends[0]) == 0 && wait(0) > 0);

  // On x86, a writer learns that no one is reading only once the pipe is full.
  CHECK(pipe(ends) == 0 && close(ends[0]) == 0 && write(ends[1], buffer, sizeof buffer) == -1 && close(ends[1]) == 0);
}

static int inherited;

static void report_inheritance(void) { fprintf(1, "%d", inherited++ != getpid()); }

static void leave_an_orphan(void) {
  if (fork() != 0) return;
  sleep(2);
  fprintf(1, "orphan");
}

static void test_fork_exit_wait_getpid(void) {
  inherited = getpid();
  CHECK(wait(0) == -1);
  CHECK(child_prints(report_inheritance, "1") && inherited == getpid());
  CHECK(child_prints(leave_an_orphan, "orphan") && wait(0) == -1);

  int children = 0, pid;
  while (children < NPROC && (pid = fork()) > 0) children++;
  if (pid == 0) exit(0);
  CHECK(children > 0 && children < NPROC);
  while (wait(0) > 0) children--;
  CHECK(children == 0);
}

#if XV6_EXIT_STATUS
// Runs work in a child that then exits with 0, and returns how the child ended.
static int status_after(void (*work)(void)) {
  int status = 99;
  if (fork() == 0) {
    work();
    exit(0);
  }
  wait(&status);
  return status;
}

static void exit_with_a_number(void) { exit(-1234567); }

static void kill_self(void) { kill(getpid()); }

static void test_exit_status(void) {
  CHECK(status_after(exit_with_a_number) == -1234567 && status_after(kill_self) == -1);
  int pid = fork();
  if (pid == 0) exit(0);
  CHECK(wait(OUTSIDE) == -1 && wait(0) == pid);
}
#endif

#if XV6_PERMISSIONS
static void write_to_code(void) { *(volatile char *)put = 0; }

static void run_data(void) {
  static uint return_instruction = 0x00008067;
  void (*volatile function)(void) = (void *)&return_instruction;
  function();
}

static void test_permissions(void) { CHECK(status_after(write_to_code) == -1 && status_after(run_data) == -1); }
#endif

static void test_kill_sleep_uptime(void) {
  int spinner = fork();
  if (spinner == 0)
    for (;;) continue;
  int sleeper = fork();
  if (sleeper == 0) {
    sleep(1000000);
    exit(0);
  }
  CHECK(sleep(0) == 0 && sleep(2) == 0);
  CHECK(kill(spinner) == 0 && wait(0) == spinner && kill(sleeper) == 0 && wait(0) == sleeper);
  CHECK(kill(sleeper) == -1 && kill(-5) == -1);
#ifdef SYS_uptime
  int before = uptime();
  CHECK(before >= 2 && sleep(3) == 0 && uptime() >= before + 3);
#endif
}

static void exec_self(void) {
  inherited = getpid();
  exec(SELF, (char *[]){"name", "--arguments", "", "two words", 0});
}

static void test_exec(void) {
  static char *too_many[MAXARG + 1];
  for (int i = 0; i < MAXARG; i++) too_many[i] = "--arguments";
  char *argv[] = {"x", "--arguments", 0};
  CHECK(child_prints(exec_self, "4 0 [name][--arguments][][two words]"));

  inherited = 42;
  CHECK(put("text", "This is longer than an ELF header, but it is not a program at all.") && put("cut", "\177ELF"));
  CHECK(exec("none", argv) == -1 && exec("text", argv) == -1 && exec("cut", argv) == -1 && exec(".", argv) == -1);
  CHECK(exec(OUTSIDE, argv) == -1 && exec(SELF, OUTSIDE) == -1 && exec(SELF, (char *[]){OUTSIDE, 0}) == -1);
  CHECK(exec(SELF, too_many) == -1);
  CHECK(inherited == 42 && unlink("text") == 0 && unlink("cut") == 0);
}

#if XV6_PAGED
static void touch_past_the_break(void) {
  fprintf(1, "before");
  *(volatile char *)(sbrk(0) + PAGE_BYTES) = 1;
  fprintf(1, " and after");
}
#endif

static void test_sbrk(void) {
  char *start = sbrk(PAGE_BYTES), *last = start + PAGE_BYTES - 1;
  CHECK(sbrk(0) == last + 1 && *start == 0 && *last == 0);
  *last = 1;
  CHECK(sbrk(0x70000000) == (char *)-1 && sbrk(0) == last + 1 && *last == 1);
  // The 2009 kernel cannot shrink, and QEMU does not enforce the limit of its segment.
#if XV6_PAGED
  CHECK(sbrk(-PAGE_BYTES) == last + 1 && sbrk(1) == start && sbrk(PAGE_BYTES - 1) == start + 1 && *last == 0);
  CHECK(child_prints(touch_past_the_break, "before"));
#endif
}

#if XV6_LAZY_SBRK
static void test_lazy_sbrk(void) {
  enum { MORE_THAN_MEMORY = 1 << 30 };
  char *start = sbrklazy(MORE_THAN_MEMORY), *last = start + MORE_THAN_MEMORY - 1, *middle = start + MORE_THAN_MEMORY / 2;
  CHECK(start != SBRK_ERROR && sbrk(0) == last + 1 && *last == 0);
  *last = 1;
  int fd = open(SELF, O_RDONLY);
  CHECK(read(fd, middle, 4) == 4 && strcmp(middle, "\177ELF") == 0 && close(fd) == 0);
  CHECK(child_prints(touch_past_the_break, "before"));
  CHECK(sbrk(-MORE_THAN_MEMORY) == last + 1 && sbrklazy(MORE_THAN_MEMORY) == start && *(volatile char *)last == 0);
  sbrk(-MORE_THAN_MEMORY);
}
#endif

#define RUN(name) run(#name, test_##name)

static void run(const char *name, void (*test)(void)) {
  int before = failures;
  fprintf(1, "%s:", name);
  test();
  fprintf(1, failures == before ? " ok\n" : " FAILED\n");
}

int main(int argc, char **argv) {
  if (argc > 1 && strcmp(argv[1], "--arguments") == 0) {
    fprintf(1, "%d %d ", argc, inherited);
    while (*argv) fprintf(1, "[%s]", *argv++);
    return 0;
  }
  if (mkdir(WORKPLACE) < 0 || chdir(WORKPLACE) < 0) DIE("selftest: FAILED to make %s\n", WORKPLACE);
  for (int fd = 3; fd < NOFILE; fd++) close(fd);
  RUN(open_read_write_close);
  RUN(largest_file);
  RUN(dup);
  RUN(link_unlink_fstat);
  RUN(mkdir_chdir);
  RUN(mknod);
  RUN(pipe);
  RUN(fork_exit_wait_getpid);
  RUN(kill_sleep_uptime);
  RUN(exec);
  RUN(sbrk);
#if XV6_LAZY_SBRK
  RUN(lazy_sbrk);
#endif
#if XV6_TRUNCATE
  RUN(truncate);
#endif
#if XV6_EXIT_STATUS
  RUN(exit_status);
#endif
#if XV6_PERMISSIONS
  RUN(permissions);
#endif
  CHECK(chdir("/") == 0 && unlink(WORKPLACE) == 0);
  if (failures) DIE("selftest: %d of %d checks FAILED\n", failures, checks);
  fprintf(1, "selftest: %d checks, ALL TESTS PASSED\n", checks);
  return 0;
}
