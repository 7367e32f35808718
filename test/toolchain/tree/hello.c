const char *when = __TIME__, *where = __FILE__;
int zero;

int main(void) {
  for (;;) zero += *when + *where;
}
