#include "kernel/types.h"
#include "user/user.h"

// Its buffer was never allocated.
char *text;

int main(void) {
  gets(text, 100);
  text[0] = 'A';
  exit(0);
}
