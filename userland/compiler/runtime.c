// Routines that clang calls where GCC would emit the code in line. The linker's stand-in compiles only those that a
// link lacks, by defining NEED_name for each.
typedef __SIZE_TYPE__ size_t;

#ifdef NEED_memcpy
void *memcpy(void *to, const void *from, size_t count) {
  for (size_t i = 0; i < count; i++) ((char *)to)[i] = ((const char *)from)[i];
  return to;
}
#endif

#ifdef NEED_memmove
void *memmove(void *to, const void *from, size_t count) {
  for (size_t i = 0; i < count; i++) {
    size_t at = to < from ? i : count - 1 - i;
    ((char *)to)[at] = ((const char *)from)[at];
  }
  return to;
}
#endif

#ifdef NEED_memset
void *memset(void *to, int byte, size_t count) {
  for (size_t i = 0; i < count; i++) ((char *)to)[i] = byte;
  return to;
}
#endif

#ifdef NEED_memcmp
int memcmp(const void *left, const void *right, size_t count) {
  for (const unsigned char *a = left, *b = right; count > 0; a++, b++, count--)
    if (*a != *b) return *a - *b;
  return 0;
}
#endif
