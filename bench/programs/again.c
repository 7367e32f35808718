// Runs a command ten times, and after each removes the files that it left. A second usertests would fail on those.
#include "fcntl.h"
#include "fs.h"
#include "system.h"

enum { RUNS = 10, DOTS = 2 };

// Entries are read afresh each time, since a deep tree has more levels than a process has descriptors.
static int name_at(int index, char name[DIRSIZ + 1]) {
  struct dirent entry;
  int directory = open(".", O_RDONLY), is_there = 0;
  for (int i = 0; i <= index; i++) is_there = read(directory, &entry, sizeof entry) == sizeof entry;
  close(directory);
  memset(name, 0, DIRSIZ + 1);
  if (is_there && entry.inum) memmove(name, entry.name, DIRSIZ);
  return is_there;
}

// A static name keeps the frames small: the stack is one page.
static void remove_from(int first) {
  static char name[DIRSIZ + 1];
  for (int index = first; name_at(index, name); index++) {
    if (!name[0] || unlink(name) == 0 || chdir(name) < 0) continue;
    remove_from(DOTS);
    chdir("..");
    name_at(index, name);
    unlink(name);
  }
}

int main(int argc, char **argv) {
  char name[DIRSIZ + 1];
  int kept = 0;
  while (name_at(kept, name) && name[0]) kept++;
  for (int run = 0; run < RUNS; run++) {
    if (fork() == 0) exec(argv[1], argv + 1);
    WAIT();
    remove_from(kept);
  }
  EXIT();
}
