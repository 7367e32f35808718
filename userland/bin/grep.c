// Patterns have ^ $ . * [sets] and \. The matcher simulates an NFA, so no pattern is slow or recurses.
#include "tool.h"

enum { MAX_ATOMS = 255 };

static struct atom {
  uchar accepts[256 / 8];
  char repeats;
} atoms[MAX_ATOMS];
static int atom_count, from_start, to_end;

static void accept_range(struct atom *atom, int first, int last) {
  for (int c = first; c <= last; c++) atom->accepts[c / 8] |= 1 << c % 8;
}

// Parses a set from just after its '[', and returns the text after its ']'.
static const uchar *compile_set(struct atom *atom, const uchar *p) {
  int inverted = *p == '^';
  p += inverted;
  do {
    if (!*p) DIE("grep: a [ has no ]\n");
    int is_range = p[1] == '-' && p[2] && p[2] != ']';
    accept_range(atom, *p, p[is_range ? 2 : 0]);
    p += is_range ? 3 : 1;
  } while (*p != ']');
  for (uint i = 0; inverted && i < sizeof atom->accepts; i++) atom->accepts[i] ^= 0xff;
  return p + 1;
}

static void compile(const uchar *p) {
  from_start = *p == '^';
  for (p += from_start; *p;) {
    uchar c = *p++;
    if (c == '$' && !*p) {
      to_end = 1;
    } else if (c == '*' && atom_count) {
      atoms[atom_count - 1].repeats = 1;
    } else {
      if (atom_count == MAX_ATOMS) DIE("grep: the pattern has more than %d parts\n", MAX_ATOMS);
      struct atom *atom = &atoms[atom_count++];
      if (c == '.') accept_range(atom, 0, 255);
      else if (c == '[') p = compile_set(atom, p);
      else {
        if (c == '\\' && *p) c = *p++;
        accept_range(atom, c, c);
      }
    }
  }
}

static int matches(const uchar *line, int length) {
  // reached[i] is set if some match in progress has consumed the first i atoms.
  static char reached[MAX_ATOMS + 1];
  memset(reached, 0, atom_count + 1);
  for (int at = 0;; at++) {
    reached[0] |= at == 0 || !from_start;
    for (int i = 0; i < atom_count; i++) reached[i + 1] |= reached[i] && atoms[i].repeats;
    if (reached[atom_count] && (at == length || !to_end)) return 1;
    if (at == length) return 0;

    reached[atom_count] = 0;
    for (int i = atom_count - 1; i >= 0; i--) {
      int taken = reached[i] && (atoms[i].accepts[line[at] / 8] >> line[at] % 8 & 1);
      reached[i] = 0;
      reached[i + !atoms[i].repeats] |= taken;
    }
  }
}

static uchar *line;
static int line_length, line_capacity;

static void append(uchar c) {
  if (line_length == line_capacity) {
    uchar *larger = malloc(line_capacity = 2 * line_capacity + 256);
    if (!larger) DIE("grep: a line is too long for memory\n");
    memmove(larger, line, line_length);
    free(line);
    line = larger;
  }
  line[line_length++] = c;
  if (c != '\n') return;
  int ending = line_length > 1 && line[line_length - 2] == '\r' ? 2 : 1;
  if (matches(line, line_length - ending)) write(1, line, line_length);
  line_length = 0;
}

static void search(int fd, const char *path) {
  static uchar chunk[2048];
  int got;
  while ((got = read(fd, chunk, sizeof chunk)) > 0)
    for (int i = 0; i < got; i++) append(chunk[i]);
  if (line_length) append('\n');
  if (got < 0) COMPLAIN("grep: cannot read %s\n", path);
}

int main(int argc, char **argv) {
  if (argc < 2) DIE("usage: grep PATTERN [FILE...]\n");
  compile((uchar *)argv[1]);
  each_input("grep", argv + 2, search);
  return has_failed;
}
