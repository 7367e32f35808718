// Prints, for each file: its name, type, inode and size.
#include "fs.h"
#include "tool.h"

static void show(const char *name, const struct stat *status) {
  static const char padding[DIRSIZ + 1] = {[0 ... DIRSIZ - 1] = ' '};
  uint length = strlen(name);
  fprintf(1, "%s%s %d %d %d\n", name, padding + (length < DIRSIZ ? length : DIRSIZ), status->type, status->ino, (int)status->size);
}

static void list(int fd, const char *directory) {
  uint length = strlen(directory);
  char *path = malloc(length + 1 + DIRSIZ + 1);
  if (!path) DIE("ls: out of memory\n");
  char *name = strcpy(path, directory) + length;
  *name++ = '/';
  name[DIRSIZ] = 0;

  struct dirent entry;
  struct stat status;
  while (read(fd, &entry, sizeof entry) == sizeof entry) {
    if (!entry.inum) continue;
    memmove(name, entry.name, DIRSIZ);
    if (stat(path, &status) < 0) COMPLAIN("ls: cannot stat %s\n", path);
    else show(name, &status);
  }
  free(path);
}

static void describe(int fd, const char *path) {
  struct stat status;
  fstat(fd, &status);
  if (status.type == T_DIR) list(fd, path);
  else show(path, &status);
}

int main(int argc, char **argv) {
  each_input("ls", argc > 1 ? argv + 1 : (char *[]){".", 0}, describe);
  return has_failed;
}
