#include "libc.h"
#include <stdarg.h>

// Output is buffered, so that a short line is one write and is not interleaved with another process's.
struct sink {
  int fd, used;
  char pending[120];
};

static void flush(struct sink *sink) {
  if (sink->used) write(sink->fd, sink->pending, sink->used);
  sink->used = 0;
}

static void put(struct sink *sink, char c) {
  if (sink->used == sizeof sink->pending) flush(sink);
  sink->pending[sink->used++] = c;
}

// Hexadecimal digits are capitals, as in xv6.
static void put_number(struct sink *sink, unsigned long long value, uint base) {
  unsigned long long place = 1;
  while (value / place >= base) place *= base;
  for (; place; place /= base) {
    int digit = value / place % base;
    put(sink, digit < 10 ? '0' + digit : 'A' + digit - 10);
  }
}

#if XV6_FPRINTF
// In the versions of xv6 that have fprintf, a pointer has "0x" and all of its digits.
static void put_pointer(struct sink *sink, unsigned long value) {
  put(sink, '0');
  put(sink, 'x');
  for (int shift = 8 * sizeof value - 4; shift >= 0; shift -= 4) put_number(sink, value >> shift & 15, 16);
}
#else
static void put_pointer(struct sink *sink, unsigned long value) { put_number(sink, value, 16); }
#endif

// Prints the conversion that starts after a '%', and returns where the format goes on.
static const char *convert(struct sink *sink, const char *format, va_list *args) {
  int longs = 0;
  while (longs < 2 && format[longs] == 'l') longs++;
  char letter = format[longs];

  if (letter == 'd') {
    long long value = longs == 2 ? va_arg(*args, long long) : longs ? va_arg(*args, long) : va_arg(*args, int);
    if (value < 0) put(sink, '-');
    put_number(sink, value < 0 ? -(unsigned long long)value : value, 10);
  } else if (letter == 'u' || letter == 'x') {
    unsigned long long value =
        longs == 2 ? va_arg(*args, unsigned long long) : longs ? va_arg(*args, unsigned long) : va_arg(*args, uint);
    put_number(sink, value, letter == 'u' ? 10 : 16);
  } else if (letter == 'p') {
    put_pointer(sink, va_arg(*args, unsigned long));
  } else if (letter == 's') {
    const char *text = va_arg(*args, const char *);
    for (text = text ? text : "(null)"; *text; text++) put(sink, *text);
  } else if (letter == 'c') {
    put(sink, va_arg(*args, int));
  } else {
    put(sink, '%');
    return format + (*format == '%');
  }
  return format + longs + 1;
}

static void print(int fd, const char *format, va_list *args) {
  struct sink sink;
  sink.fd = fd;
  sink.used = 0;
  while (*format) {
    if (*format == '%') format = convert(&sink, format + 1, args);
    else put(&sink, *format++);
  }
  flush(&sink);
}

#define PRINT_TO(fd)        \
  va_list args;             \
  va_start(args, format);   \
  print(fd, format, &args); \
  va_end(args)

#if XV6_FPRINTF
REPLACEABLE void printf(const char *format, ...) { PRINT_TO(1); }
REPLACEABLE void fprintf(int fd, const char *format, ...) { PRINT_TO(fd); }
#else
REPLACEABLE void printf(int fd, const char *format, ...) { PRINT_TO(fd); }
#endif
