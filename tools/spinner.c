/* How late a loop is that does nothing but read the clock, for work that falls due evenly.
 * Prints the 99th percentile in microseconds.
 *
 * usage: spinner SECONDS */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { DUE_EVERY_NS = 1000, MAX_SECONDS = 60 };

static long now_ns(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec * 1000000000L + t.tv_nsec;
}

static int ascending(const void *a, const void *b) {
  return (*(const long *)a > *(const long *)b) - (*(const long *)a < *(const long *)b);
}

int main(int argc, char **argv) {
  double seconds = argc == 2 ? atof(argv[1]) : 0;
  if (!(seconds >= 0.001 && seconds <= MAX_SECONDS))
    return fputs("usage: spinner SECONDS    (up to 60)\n", stderr), 2;
  long count = seconds * 1e9 / DUE_EVERY_NS, *late_ns = malloc(count * sizeof *late_ns);
  if (!late_ns) return perror("spinner"), 1;
  /* So that no page fault falls into the loop. */
  for (long i = 0; i < count; i++) ((volatile long *)late_ns)[i] = 0;
  for (long i = 0, start_ns = now_ns(); i < count;)
    for (long ns = now_ns() - start_ns; i < count && i * DUE_EVERY_NS <= ns; i++)
      late_ns[i] = ns - i * DUE_EVERY_NS;
  qsort(late_ns, count, sizeof *late_ns, ascending);
  printf("%.3f\n", late_ns[count * 99 / 100] / 1e3);
}
