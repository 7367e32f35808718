// Five bodies that attract each other, in double precision.
#include "bench.h"

enum { BODIES = 5, STEPS = 150000 };
static struct body {
  double at[3], speed[3];
  float mass;
} bodies[BODIES] __attribute__((aligned(4096)));  // QEMU is slow to store into a page that also holds code.

// Newton's method, since xv6 has no sqrt.
static double root(double square) {
  double guess = (square + 1) / 2;
  for (int i = 0; i < 3; i++) guess = (guess + square / guess) / 2;
  return guess;
}

static void attract(struct body *a, struct body *b) {
  double apart[3], square = 1;
  for (int k = 0; k < 3; k++) apart[k] = b->at[k] - a->at[k], square += apart[k] * apart[k];
  double pull = 1e-5 / (square * root(square));
  for (int k = 0; k < 3; k++) a->speed[k] += apart[k] * pull * b->mass, b->speed[k] -= apart[k] * pull * a->mass;
}

static unsigned work(void) {
  unsigned seed = 1, sum = 0;
  for (struct body *body = bodies; body < bodies + BODIES; body++) {
    body->mass = 1 + next_random(&seed) % 4;
    for (int k = 0; k < 3; k++) body->at[k] = next_random(&seed) % 1000 / 500.0;
  }
  for (int step = 0; step < STEPS; step++) {
    for (int i = 0; i < BODIES; i++)
      for (int j = 0; j < i; j++) attract(&bodies[i], &bodies[j]);
    for (int i = 0; i < BODIES; i++)
      for (int k = 0; k < 3; k++) bodies[i].at[k] += bodies[i].speed[k] * 1e-5;
    if (bodies[0].at[0] < bodies[1].at[0]) sum++;
    sum += (int)(bodies[step % BODIES].at[1] * 100);
  }
  return sum;
}
