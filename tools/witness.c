/* An NFSv3 server that keeps names and sizes but no data, written apart from wbgen so that it can
 * count what really arrives. Over TCP: portmap v2 on 111, MOUNT and NFS on 2049.
 * Any path mounts. Directory listings are empty. The name "canned" always exists, with 1 GiB.
 * It copies no data of a large READ or WRITE, so that it outruns its client.
 * With the argument `keep` it does keep data, of files up to 32 MiB.
 *
 * It trusts its client, so run it only inside scripts/with-private-network.
 *
 * build: cc -O2 -o witness witness.c
 * On SIGTERM it prints one line of JSON: the bytes read and written, and calls by procedure. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <time.h>
#include <unistd.h>

enum { BUFFER = 8 << 20, CONNECTIONS = 512, MAX_IO = 1 << 20, OBJECTS = 1 << 23 };
enum { HEAD_BYTES = 2 << 10, KEPT_OBJECTS = 1 << 20, KEPT_FILE_BYTES = 32 << 20 };
enum { REG = 1, DIR = 2, LNK = 5, NOENT = 2, EXIST = 17, CANNED = 1, ROOT = 2 };
typedef const uint32_t *words;

static struct {
  uint64_t size;
  uint32_t type;
} object[OBJECTS] = {[CANNED] = {1 << 30, REG}, [ROOT] = {0, DIR}};
static struct {
  uint64_t key;
  uint32_t id;
} names[2 * OBJECTS];
static uint32_t objects = ROOT + 1;
static uint64_t calls[22], bytes_read, bytes_written;
static volatile sig_atomic_t stop;
static uint32_t *out;
static words in;
/* The latest reply goes on with so many bytes of the file of zeros. */
static uint32_t trailing_bytes;
static int zeros_file;
static uint32_t large_bytes = 128 << 10;
/* Room for the data of every file, or null. */
static char *kept;

static double now_s(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}
static uint32_t get(void) { return ntohl(*in++); }
static uint64_t get64(void) {
  uint64_t high = get();
  return high << 32 | get();
}
static void skip_opaque(void) {
  uint32_t n = get();
  in += (n + 3) / 4;
}
static uint32_t get_handle(void) {
  uint32_t id = ntohl(in[1]) % OBJECTS;
  skip_opaque();
  return id;
}
static void put(uint32_t v) { *out++ = htonl(v); }
static void put64(uint64_t v) {
  put(v >> 32);
  put(v);
}
static void zeros(int n) {
  while (n--) put(0);
}
static void handle(uint32_t id) {
  put(32);
  put(id);
  zeros(7);
}
static void attr(uint32_t id) {
  put(object[id].type);
  put(0777);
  put(1);
  zeros(2);
  put64(object[id].size);
  put64(object[id].size);
  zeros(4);
  put64(id);
  zeros(6);
}
static void post(uint32_t id) {
  put(1);
  attr(id);
}
static void wcc(uint32_t id) {
  put(0);
  post(id);
}
static int status(int code) {
  put(code);
  return !code;
}

/* The slot for the name that comes next in the call; it holds 0 where the name does not exist. */
static uint32_t *entry(uint32_t dir) {
  static uint32_t canned;
  uint32_t n = ntohl(*in);
  const unsigned char *name = (const void *)(in + 1);
  skip_opaque();
  if (n == 6 && !memcmp(name, "canned", 6)) return canned = CANNED, &canned;
  uint64_t key = (dir + 1) * 0x9e3779b97f4a7c15;
  for (uint32_t i = 0; i < n; i++) key = (key ^ name[i]) * 0x100000001b3, key ^= key >> 29;
  uint64_t at = (key |= 1) >> 8;
  while (names[at %= 2 * OBJECTS].key && names[at].key != key) at++;
  names[at].key = key;
  return &names[at].id;
}

static char *kept_data(uint32_t id, uint64_t at, uint64_t n) {
  if (id >= KEPT_OBJECTS || at + n > KEPT_FILE_BYTES) fputs("witness: too much data\n", stderr), exit(3);
  return kept + (uint64_t)id * KEPT_FILE_BYTES + at;
}

static void set_size_from_sattr(uint32_t id) {
  for (int field = 0; field < 3; field++)
    if (get()) get();
  if (!get()) return;
  uint64_t size = get64(), cut = object[id].size - size;
  if (kept && size < object[id].size) memset(kept_data(id, size, cut), 0, cut);
  object[id].size = size;
}

static void make(uint32_t proc, uint32_t dir) {
  uint32_t *slot = entry(dir), how = proc == 8 ? get() : 1;
  if (status(*slot && how ? EXIST : 0)) {
    if (objects == OBJECTS) fputs("witness: too many objects\n", stderr), exit(3);
    if (!*slot) object[ *slot = objects++].type = proc == 9 ? DIR : proc == 10 ? LNK : REG;
    if (proc == 8 && how < 2) set_size_from_sattr(*slot);
    put(1);
    handle(*slot);
    post(*slot);
  }
  wcc(dir);
}

static void nfs(uint32_t proc) {
  calls[proc]++;
  if (!proc) return;
  uint32_t id = get_handle(), *slot, *to, dir, n;
  uint64_t at, size = object[id].size;
  switch (proc) {
  case 1:
    put(0);
    attr(id);
    break;
  case 2:
    set_size_from_sattr(id);
    put(0);
    wcc(id);
    break;
  case 3:
    slot = entry(id);
    if (status(*slot ? 0 : NOENT)) handle(*slot), post(*slot);
    post(id);
    break;
  case 4:
    put(0);
    post(id);
    put(get());
    break;
  case 5:
    put(0);
    post(id);
    put(1);
    put('x' << 24);
    break;
  case 6:
    at = get64();
    n = get();
    if (n > MAX_IO) n = MAX_IO;
    if (at + n > size) n = at < size ? size - at : 0;
    put(0);
    post(id);
    put(n);
    put(at + n >= size);
    put(n);
    if (kept && n) memcpy(out, kept_data(id, at, n), n);
    if (n >= large_bytes)
      trailing_bytes = (n + 3) / 4 * 4;
    else
      out += (n + 3) / 4;
    bytes_read += n;
    break;
  case 7:
    at = get64();
    n = get();
    if (at + n > size) object[id].size = at + n;
    put(0);
    wcc(id);
    put(n);
    put(get());
    zeros(2);
    if (kept) memcpy(kept_data(id, at, n), in + 1, n);
    bytes_written += n;
    break;
  case 8:
  case 9:
  case 10:
  case 11:
    make(proc, id);
    break;
  case 12:
  case 13:
    slot = entry(id);
    status(*slot ? 0 : NOENT);
    *slot = 0;
    wcc(id);
    break;
  case 14:
    slot = entry(id);
    to = entry(dir = get_handle());
    if (status(*slot ? 0 : NOENT) && to != slot) *to = *slot, *slot = 0;
    wcc(id);
    wcc(dir);
    break;
  case 15:
    to = entry(dir = get_handle());
    if (status(*to ? EXIST : 0)) *to = id;
    post(id);
    wcc(dir);
    break;
  case 16:
  case 17:
    put(0);
    post(id);
    zeros(3);
    put(1);
    break;
  case 18:
    put(0);
    post(id);
    for (int i = 0; i < 6; i++) put64(1ull << 50);
    put(0);
    break;
  case 19:
    put(0);
    post(id);
    for (int i = 0; i < 2; i++) put(MAX_IO), put(MAX_IO), put(4096);
    put(65536);
    put64(1ull << 62);
    put(0);
    put(1);
    put(0x1b);
    break;
  case 20:
    put(0);
    post(id);
    put(32000);
    put(255);
    put(1);
    put(1);
    put(0);
    put(1);
    break;
  case 21:
    put(0);
    wcc(id);
    zeros(2);
    break;
  }
}

static void answer(words call) {
  uint32_t *mark = out++, program = ntohl(call[3]), version = ntohl(call[4]), proc = ntohl(call[5]);
  in = call + 7;
  skip_opaque();
  in++;
  skip_opaque();
  *out++ = call[0];
  put(1);
  zeros(3);
  if (program == 100000 && version != 2)
    put(2), put(2), put(2);
  else if (proc > 21)
    put(3);
  else {
    put(0);
    if (program == 100000 && proc == 3) put(2049);
    if (program == 100005 && proc == 1) put(0), handle(ROOT), put(1), put(1);
    if (program == 100005 && proc == 5) put(0);
    if (program == 100003) nfs(proc);
  }
  *mark = htonl(0x80000000u | ((out - mark - 1) * 4 + trailing_bytes));
}

static void send_replies(int fd, uint32_t *replies) {
  const char *data = (const char *)replies;
  ssize_t n = (out - replies) * 4, done;
  while (n && (done = send(fd, data, n, trailing_bytes ? MSG_MORE : 0)) > 0) data += done, n -= done;
  for (off_t at = 0; at < trailing_bytes;)
    if (sendfile(fd, zeros_file, &at, trailing_bytes - at) <= 0) break;
  out = replies;
  trailing_bytes = 0;
}

static size_t record_bytes(const char *record) { return 4 + (ntohl(*(words)record) & 0x7fffffff); }

/* Reads on after the `have` bytes of a call. Of a large one, the kernel drops all but the head. */
static ssize_t receive(int fd, char *buffer, size_t have, int was_large) {
  if (have >= HEAD_BYTES && record_bytes(buffer) >= large_bytes)
    return recv(fd, buffer + have, record_bytes(buffer) - have, MSG_TRUNC);
  return recv(fd, buffer + have, was_large ? HEAD_BYTES : BUFFER - have, 0);
}

static int listener(int port) {
  int s = socket(AF_INET, SOCK_STREAM, 0), one = 1;
  struct sockaddr_in at = {AF_INET, htons(port), {htonl(INADDR_ANY)}};
  setsockopt(s, SOL_SOCKET, SO_REUSEADDR, &one, sizeof one);
  setsockopt(s, IPPROTO_TCP, TCP_NODELAY, &one, sizeof one);
  if (bind(s, (void *)&at, sizeof at) || listen(s, CONNECTIONS)) perror("listen"), exit(1);
  return s;
}

static void print_counts(void) {
  printf("{\"bytes_read\": %lu, \"bytes_written\": %lu, \"calls\": [", bytes_read, bytes_written);
  for (int i = 0; i < 22; i++) printf("%s%lu", i ? ", " : "", calls[i]);
  puts("]}");
}

static void on_term(int signal) {
  (void)signal;
  stop = 1;
}

int main(int argc, char **argv) {
  double spin_until_s = 0;
  struct pollfd fds[CONNECTIONS] = {{listener(111), POLLIN}, {listener(2049), POLLIN}};
  char *buffer[CONNECTIONS] = {0};
  size_t have[CONNECTIONS] = {0};
  int was_large[CONNECTIONS] = {0};
  uint32_t *replies = out = calloc(1, BUFFER);
  int n = 2;
  zeros_file = memfd_create("zeros", 0);
  if (write(zeros_file, replies, MAX_IO) != MAX_IO) return perror("witness"), 1;
  if (argc > 1 && !strcmp(argv[1], "keep")) {
    kept = mmap(0, (size_t)KEPT_OBJECTS * KEPT_FILE_BYTES, PROT_READ | PROT_WRITE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (kept == MAP_FAILED) return perror("witness"), 1;
    large_bytes = UINT32_MAX;
  }
  signal(SIGTERM, on_term);
  signal(SIGPIPE, SIG_IGN);
  while (!stop) {
    if (poll(fds, n, now_s() < spin_until_s ? 0 : 100) <= 0) continue;
    spin_until_s = now_s() + 0.05;
    for (int i = 0; i < n; i++) {
      if (!fds[i].revents) continue;
      if (i < 2) {
        int s = accept(fds[i].fd, 0, 0), k = 2;
        while (k < n && fds[k].fd >= 0) k++;
        if (k == CONNECTIONS) {
          close(s);
          continue;
        }
        if (k == n) buffer[n++] = malloc(BUFFER);
        fds[k] = (struct pollfd){s, POLLIN};
        have[k] = 0;
        continue;
      }
      ssize_t got = receive(fds[i].fd, buffer[i], have[i], was_large[i]);
      if (got <= 0) {
        close(fds[i].fd);
        fds[i].fd = -1;
        continue;
      }
      size_t at = 0, end = have[i] + got, length;
      while (end - at >= 4 && end - at >= (length = record_bytes(buffer[i] + at))) {
        answer((words)(buffer[i] + at + 4));
        at += length;
        was_large[i] = length >= large_bytes;
        if (trailing_bytes || (out - replies) * 4 > 256 << 10) send_replies(fds[i].fd, replies);
      }
      send_replies(fds[i].fd, replies);
      have[i] = end - at;
      if (at) memmove(buffer[i], buffer[i] + at, have[i]);
    }
  }
  print_counts();
}
