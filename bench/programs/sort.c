// Quicksort down to short runs, then insertion sort.
#include "bench.h"

enum { COUNT = 100000, ROUNDS = 150, SHORT_RUN = 16 };
static int values[COUNT];

static void partly_sort(int *low, int *high) {
  while (high - low > SHORT_RUN) {
    int pivot = low[(high - low) / 2], *left = low, *right = high;
    while (left <= right) {
      while (*left < pivot) left++;
      while (*right > pivot) right--;
      if (left > right) break;
      int swapped = *left;
      *left++ = *right;
      *right-- = swapped;
    }
    // Recursing into the smaller part keeps the stack within its one page.
    if (right - low < high - left) {
      partly_sort(low, right);
      low = left;
    } else {
      partly_sort(left, high);
      high = right;
    }
  }
}

static unsigned work(void) {
  unsigned seed = 1, sum = 0;
  for (int round = 0; round < ROUNDS; round++) {
    for (int i = 0; i < COUNT; i++) values[i] = next_random(&seed);
    partly_sort(values, values + COUNT - 1);
    for (int i = 1; i < COUNT; i++) {
      int value = values[i], at = i;
      for (; at > 0 && values[at - 1] > value; at--) values[at] = values[at - 1];
      values[at] = value;
    }
    for (int i = 0; i < COUNT; i += 100) sum = sum * 31 + values[i];
  }
  return sum;
}
