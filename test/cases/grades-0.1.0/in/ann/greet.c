#include "types.h"
#include "user.h"
int main(void) { printf(1, "hi\n"); exit(); }
