/* A closed loop on libnfs's asynchronous API, which fio's NFS engine uses too, against the witness
 * on loopback. It keeps no statistics and never sleeps. Prints successful replies per second.
 *
 * usage: libnfs-driver getattr|read4k SECONDS DEPTH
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

enum { READ_BYTES = 4096, FILE_BLOCKS = 256, MAX_DEPTH = 1 << 16 };
static struct nfs_context *nfs;
static struct nfsfh *file;
static int reads;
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
  if (status != (reads ? READ_BYTES : 0)) fail("a call");
  done++;
}

static int send_call(void) {
  uint64_t offset = sent++ % FILE_BLOCKS * READ_BYTES;
  if (!reads) return nfs_fstat64_async(nfs, file, on_reply, NULL);
#ifdef LIBNFS_API_V2
  static char buffer[READ_BYTES];
  return nfs_pread_async(nfs, file, buffer, READ_BYTES, offset, on_reply, NULL);
#else
  return nfs_pread_async(nfs, file, offset, READ_BYTES, on_reply, NULL);
#endif
}

static int usage(void) {
  fprintf(stderr, "usage: libnfs-driver getattr|read4k SECONDS DEPTH\n");
  return 2;
}

int main(int argc, char **argv) {
  if (argc != 4) return usage();
  reads = !strcmp(argv[1], "read4k");
  double seconds = atof(argv[2]);
  int depth = atoi(argv[3]);
  if (!reads && strcmp(argv[1], "getattr")) return usage();
  if (!(seconds > 0) || depth < 1 || depth > MAX_DEPTH) return usage();
  if (!(nfs = nfs_init_context())) fail("starting");
  if (nfs_mount(nfs, "127.0.0.1", "/export")) fail("mounting");
  if (nfs_open(nfs, "/canned", O_RDONLY, &file)) fail("opening the canned file");

  double start_s = now_s(), took_s;
  while ((took_s = now_s() - start_s) < seconds) {
    while (sent - done < depth)
      if (send_call()) fail("sending");
    struct pollfd socket = {.fd = nfs_get_fd(nfs), .events = nfs_which_events(nfs)};
    if (poll(&socket, 1, 0) > 0 && nfs_service(nfs, socket.revents)) fail("the connection");
  }
  printf("%.0f\n", done / took_s);
}
