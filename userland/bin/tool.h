// What the tools have in common.
#pragma once
#define XV6_OWN_CODE
#include "fcntl.h"
#include "stat.h"
#include "user.h"

// The tools are written as for the newest xv6. These give the older ones its names.
#if !XV6_FPRINTF
#define fprintf printf
#endif
#if !XV6_EXIT_STATUS
#define exit(status) ((void)(status), exit())
#define wait(status) ((void)(status), wait())
#endif
#ifndef T_DEVICE
#define T_DEVICE T_DEV
#endif

__attribute__((unused)) static int has_failed;

#define COMPLAIN(...) (fprintf(2, __VA_ARGS__), has_failed = 1)
#define DIE(...) (fprintf(2, __VA_ARGS__), exit(1))

static inline int is_number(const char *text) {
  const char *end = text;
  while (*end >= '0' && *end <= '9') end++;
  return end > text && end - text < 10 && !*end;
}

// Calls use on each of the named files in turn, or on standard input, with the name "", if none is named.
static inline void each_input(const char *tool, char **paths, void (*use)(int fd, const char *path)) {
  if (!*paths) use(0, "");
  for (; *paths; paths++) {
    int fd = open(*paths, O_RDONLY);
    if (fd < 0) {
      COMPLAIN("%s: cannot open %s\n", tool, *paths);
      continue;
    }
    use(fd, *paths);
    close(fd);
  }
}
