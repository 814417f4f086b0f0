/* What one core pushes through one loopback connection to the witness when it does none of a
 * generator's work: canned calls, no pacing, no matching, no histogram. Prints replies per second.
 *
 * usage: floor getattr|read4k|read1m|spec97 SECONDS DEPTH
 * "spec97" stands in for that mix with 18% reads and 9% writes of its mean size, and GETATTR for the rest.
 * "read1m" sleeps until replies come, has the kernel drop them, and divides by its CPU time. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { GETATTR = 1, READ = 6, WRITE = 7 };
enum { BUFFER_BYTES = 4 << 20, SPEC97_BYTES = 12672, MAX_CALL_BYTES = 13000, MAX_DEPTH = 1 << 16 };
enum { LARGE_BYTES = 1 << 20, LARGE_REPLY_BYTES = LARGE_BYTES + 132 };
static uint32_t *out;

static double now_s(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static void put(uint32_t word) { *out++ = htonl(word); }

static void put_call(uint32_t procedure, uint32_t bytes) {
  uint32_t *mark = out++;
  uint32_t head[] = {
      1, 0, 2, 100003, 3, procedure,                 /* xid, CALL, RPC 2, NFS 3 */
      1, 28, 0, 4, 0x686f7374, 0, 0, 1, 0, 0, 0,     /* AUTH_SYS, no verifier */
      32, 1, 0, 0, 0, 0, 0, 0, 0,                    /* the witness's canned file */
  };
  for (size_t i = 0; i < sizeof head / 4; i++) put(head[i]);
  if (procedure != GETATTR) put(0), put(0), put(bytes);
  if (procedure == WRITE) put(0), put(bytes), out += bytes / 4;
  *mark = htonl(0x80000000u | (out - mark - 1) * 4);
}

/* Returns 0 for an unknown mix. */
static int put_batch(const char *mix, int calls) {
  for (int i = 0; i < calls; i++) {
    int percent = i * 37 % 100;
    if (!strcmp(mix, "getattr")) put_call(GETATTR, 0);
    else if (!strcmp(mix, "read4k")) put_call(READ, 4096);
    else if (!strcmp(mix, "read1m")) put_call(READ, LARGE_BYTES);
    else if (strcmp(mix, "spec97")) return 0;
    else if (percent < 27) put_call(percent < 18 ? READ : WRITE, SPEC97_BYTES);
    else put_call(GETATTR, 0);
  }
  return 1;
}

/* Counts the whole records at the start of `in`, and moves what is left to the front. */
static long take_replies(char *in, size_t *have) {
  size_t at = 0, length;
  long replies = 0;
  while (*have - at >= 4 && *have - at - 4 >= (length = ntohl(*(uint32_t *)(in + at)) & 0x7fffffff))
    at += 4 + length, replies++;
  memmove(in, in + at, *have -= at);
  return replies;
}

static int usage(void) {
  fprintf(stderr, "usage: floor getattr|read4k|read1m|spec97 SECONDS DEPTH\n");
  return 2;
}

int main(int argc, char **argv) {
  if (argc != 4) return usage();
  double seconds = atof(argv[2]);
  int depth = atoi(argv[3]);
  if (!(seconds > 0) || depth < 1 || depth > MAX_DEPTH) return usage();
  int per_batch = (depth + 3) / 4;
  uint32_t *batch = out = calloc(per_batch, MAX_CALL_BYTES);
  char *in = malloc(BUFFER_BYTES);
  if (!batch || !in) return perror("floor"), 1;
  if (!put_batch(argv[1], per_batch)) return usage();

  struct sockaddr_in server = {
      .sin_family = AF_INET, .sin_port = htons(2049), .sin_addr = {htonl(INADDR_LOOPBACK)}};
  int s = socket(AF_INET, SOCK_STREAM, 0), one = 1;
  setsockopt(s, IPPROTO_TCP, TCP_NODELAY, &one, sizeof one);
  if (connect(s, (void *)&server, sizeof server)) return perror("floor: connect"), 1;

  size_t have = 0, size = (out - batch) * 4, written = size;
  long sent = 0, done = 0, dropped_bytes = 0;
  int drops = !strcmp(argv[1], "read1m");
  double start_s = now_s(), took_s;
  while ((took_s = now_s() - start_s) < seconds) {
    if (written == size && sent - done + per_batch <= depth) written = 0, sent += per_batch;
    ssize_t n = written < size ? send(s, (char *)batch + written, size - written, MSG_DONTWAIT) : 0;
    if (n > 0) written += n;
    n = recv(s, in + have, BUFFER_BYTES - have, drops ? MSG_TRUNC : MSG_DONTWAIT);
    if (n < 0 && errno == EAGAIN) continue;
    if (n <= 0) return fprintf(stderr, "floor: the witness closed the connection\n"), 1;
    if (drops) done = (dropped_bytes += n) / LARGE_REPLY_BYTES;
    else have += n, done += take_replies(in, &have);
  }
  printf("%.0f\n", done / (drops ? (double)clock() / CLOCKS_PER_SEC : took_s));
}
