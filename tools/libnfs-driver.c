/* A closed loop on libnfs's asynchronous API, which fio's NFS engine uses too, against the witness
 * on loopback. It keeps no statistics. Prints successful replies per second.
 * It sleeps only for calls of 1 MiB, and then divides by its CPU time.
 *
 * usage: libnfs-driver getattr|read64|read4k|read1m|write1m SECONDS DEPTH
 * Build with -lnfs (Debian: libnfs-dev). */
#include <fcntl.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

#include <nfsc/libnfs.h>

enum { SMALL_BYTES = 4096, LARGE_BYTES = 1 << 20, FILE_BLOCKS = 256, MAX_DEPTH = 1 << 16 };
static struct nfs_context *nfs;
static struct nfsfh *file;
static int io_bytes, writes;
static char buffer[LARGE_BYTES];
static long sent, done;

static double now_s(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static void fail(const char *what) {
  fprintf(stderr, "libnfs-driver: %s failed: %s\n", what, nfs ? nfs_get_error(nfs) : "no memory");
  exit(1);
}

static void on_reply(int status, struct nfs_context *context, void *data, void *private) {
  (void)context, (void)data, (void)private;
  if (status != io_bytes) fail("a call");
  done++;
}

static int send_call(void) {
  uint64_t offset = sent++ % FILE_BLOCKS * io_bytes;
  if (!io_bytes) return nfs_fstat64_async(nfs, file, on_reply, NULL);
#ifdef LIBNFS_API_V2
  if (writes) return nfs_pwrite_async(nfs, file, buffer, io_bytes, offset, on_reply, NULL);
  return nfs_pread_async(nfs, file, buffer, io_bytes, offset, on_reply, NULL);
#else
  if (writes) return nfs_pwrite_async(nfs, file, offset, io_bytes, buffer, on_reply, NULL);
  return nfs_pread_async(nfs, file, offset, io_bytes, on_reply, NULL);
#endif
}

static int usage(void) {
  fprintf(stderr, "usage: libnfs-driver getattr|read64|read4k|read1m|write1m SECONDS DEPTH\n");
  return 2;
}

int main(int argc, char **argv) {
  if (argc != 4) return usage();
  writes = !strcmp(argv[1], "write1m");
  int is_large = writes || !strcmp(argv[1], "read1m");
  io_bytes = is_large ? LARGE_BYTES : !strcmp(argv[1], "read4k") ? SMALL_BYTES : 0;
  if (!strcmp(argv[1], "read64")) io_bytes = 64;
  memset(buffer, 1, sizeof buffer);
  double seconds = atof(argv[2]);
  int depth = atoi(argv[3]);
  if (!io_bytes && strcmp(argv[1], "getattr")) return usage();
  if (!(seconds > 0) || depth < 1 || depth > MAX_DEPTH) return usage();
  if (!(nfs = nfs_init_context())) fail("starting");
  if (nfs_mount(nfs, "127.0.0.1", "/export")) fail("mounting");
  if (nfs_open(nfs, "/canned", O_RDWR, &file)) fail("opening the canned file");

  double start_s = now_s(), took_s;
  while ((took_s = now_s() - start_s) < seconds) {
    while (sent - done < depth)
      if (send_call()) fail("sending");
    struct pollfd socket = {.fd = nfs_get_fd(nfs), .events = nfs_which_events(nfs)};
    if (poll(&socket, 1, is_large ? 100 : 0) > 0 && nfs_service(nfs, socket.revents))
      fail("the connection");
  }
  printf("%.0f\n", done / (is_large ? (double)clock() / CLOCKS_PER_SEC : took_s));
}
