// Reads the shell's lines. A script may have been saved with a byte-order mark, in UTF-16, or with CR or CRLF.
#pragma once
#include "tool.h"

enum { MAX_LINE = 4096 };

static enum { BYTES, UTF16_LOW_FIRST, UTF16_HIGH_FIRST } encoding;

// Reads one byte at a time, because what follows the line belongs to the command that it starts.
static int next_byte(int fd) {
  uchar byte;
  return read(fd, &byte, 1) == 1 ? byte : -1;
}

static int next_utf16_unit(int fd) {
  int first = next_byte(fd), second = next_byte(fd);
  if (second < 0) return -1;
  return encoding == UTF16_LOW_FIRST ? second << 8 | first : first << 8 | second;
}

// Stores the next byte, or the next UTF-16 character as UTF-8. Returns how many bytes that was: 0 at the end.
static int next_character(int fd, uchar *out) {
  int c = encoding == BYTES ? next_byte(fd) : next_utf16_unit(fd);
  *out = c;
  if (c < 0x80 || encoding == BYTES) return c >= 0;
  if (c >> 10 == 0xd800 >> 10) c = 0x10000 + ((c & 0x3ff) << 10 | (next_utf16_unit(fd) & 0x3ff));
  int length = c < 0x800 ? 2 : c < 0x10000 ? 3 : 4;
  for (int i = length - 1; i > 0; i--, c >>= 6) out[i] = 0x80 | (c & 0x3f);
  *out = 0xf00 >> length | c;
  return length;
}

static int is_byte_order_mark(const uchar *start, int length) {
  if (length == 2 && start[0] == 0xff && start[1] == 0xfe) encoding = UTF16_LOW_FIRST;
  else if (length == 2 && start[0] == 0xfe && start[1] == 0xff) encoding = UTF16_HIGH_FIRST;
  else return length == 3 && start[0] == 0xef && start[1] == 0xbb && start[2] == 0xbf;
  return 1;
}

// Returns the next line without its terminator, or 0 at end of input. An overlong line is reported, and returned empty.
static char *read_line(int fd) {
  static uchar line[MAX_LINE + 8];
  static int lines_read;
  int length = 0, added;
  while ((added = next_character(fd, line + length)) && line[length] != '\n' && line[length] != '\r') {
    if (length <= MAX_LINE) length += added;
    if (lines_read == 0 && is_byte_order_mark(line, length)) length = 0;
  }
  lines_read++;
  if (!added && !length) return 0;
  if (length > MAX_LINE) {
    fprintf(2, "sh: the line is longer than %d bytes\n", MAX_LINE);
    length = 0;
  }
  line[length] = 0;
  return (char *)line;
}
