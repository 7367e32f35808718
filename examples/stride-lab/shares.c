// shares TICKETS... starts a busy process for each argument, and prints how much work each did in the same span of time.
#include "kernel/types.h"
#include "user/user.h"

#define WARM_UP_TICKS 6
#define MEASURED_TICKS 60

struct result {
  int tickets, work;
};

static int work_between(int start, int end) {
  int work = 0;
  for (int now; (now = uptime()) < end;) {
    for (volatile int i = 0; i < 20000; i++) continue;
    if (now >= start) work++;
  }
  return work;
}

int main(int argc, char *argv[]) {
  int results[2], start = uptime() + WARM_UP_TICKS;
  struct result result;
  pipe(results);
  for (int i = 1; i < argc; i++) {
    result.tickets = atoi(argv[i]);
    if (settickets(result.tickets) < 0) {
      printf("settickets failed\n");
      exit(1);
    }
    if (fork() != 0) continue;
    result.work = work_between(start, start + MEASURED_TICKS);
    write(results[1], &result, sizeof result);
    exit(0);
  }
  // Only the parent prints, so that the lines cannot mix.
  close(results[1]);
  while (read(results[0], &result, sizeof result) == sizeof result)
    printf("tickets %d work %d\n", result.tickets, result.work);
  while (wait(0) > 0) continue;
  exit(0);
}
