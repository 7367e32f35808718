// Takes the place of lib/libc.h when lib/divide.c is compiled for a course's tree.
typedef unsigned uint;
#define REPLACEABLE __attribute__((weak))
