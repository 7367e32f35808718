#include "kernel/types.h"
#include "user/user.h"

int main(void) {
  for (char c; read(0, &c, 1) == 1;) printf("%c", c >= 'a' && c <= 'z' ? c - 32 : c);
  exit(0);
}
