/*
 * NFS version 3 (RFC 1813). The bytes are the standard's; the names are wbgen's.
 * Where procedures have the same shape they share a type. Verifiers are 8 opaque bytes, given
 * here as the number that wbgen treats them as.
 */

const MAX_HANDLE_BYTES = 64;

typedef opaque file_handle<MAX_HANDLE_BYTES>;
/* Seconds since 1970 in the high half, and nanoseconds in the low one. */
typedef unsigned hyper timestamp;
/* The major number in the high half, and the minor in the low one. */
typedef unsigned hyper device_numbers;

enum nfs_status {
    NFS3_OK = 0,
    NFS3ERR_PERM = 1,
    NFS3ERR_NOENT = 2,
    NFS3ERR_IO = 5,
    NFS3ERR_NXIO = 6,
    NFS3ERR_ACCES = 13,
    NFS3ERR_EXIST = 17,
    NFS3ERR_XDEV = 18,
    NFS3ERR_NODEV = 19,
    NFS3ERR_NOTDIR = 20,
    NFS3ERR_ISDIR = 21,
    NFS3ERR_INVAL = 22,
    NFS3ERR_FBIG = 27,
    NFS3ERR_NOSPC = 28,
    NFS3ERR_ROFS = 30,
    NFS3ERR_MLINK = 31,
    NFS3ERR_NAMETOOLONG = 63,
    NFS3ERR_NOTEMPTY = 66,
    NFS3ERR_DQUOT = 69,
    NFS3ERR_STALE = 70,
    NFS3ERR_REMOTE = 71,
    NFS3ERR_BADHANDLE = 10001,
    NFS3ERR_NOT_SYNC = 10002,
    NFS3ERR_BAD_COOKIE = 10003,
    NFS3ERR_NOTSUPP = 10004,
    NFS3ERR_TOOSMALL = 10005,
    NFS3ERR_SERVERFAULT = 10006,
    NFS3ERR_BADTYPE = 10007,
    NFS3ERR_JUKEBOX = 10008
};

/* ---- Attributes ---- */

enum file_type { REGULAR = 1, DIRECTORY = 2, BLOCK = 3, CHARACTER = 4, SYMLINK = 5, SOCKET = 6, FIFO = 7 };

struct attributes {
    file_type type;
    unsigned mode;
    unsigned nlink;
    unsigned uid;
    unsigned gid;
    unsigned hyper size;
    unsigned hyper used; /* bytes of storage */
    device_numbers rdev;
    unsigned hyper fsid; /* differs across a mount point */
    unsigned hyper fileid;
    timestamp atime;
    timestamp mtime;
    timestamp ctime;
};

/* A server may leave these out wherever they occur. */
typedef attributes *post_op;

struct before_change {
    unsigned hyper old_size;
    timestamp old_mtime;
    timestamp old_ctime;
};

/* An object on both sides of a change, so that a client can tell whether its cache still holds. */
struct wcc {
    before_change *before;
    post_op after;
};

enum time_wish { KEEP = 0, SERVER_NOW = 1, CLIENT_TIME = 2 };

union set_time switch (time_wish wish) {
case CLIENT_TIME:
    timestamp time;
default:
    void;
};

/* What is absent stays as it is. */
struct set_attributes {
    unsigned *mode;
    unsigned *uid;
    unsigned *gid;
    unsigned hyper *size;
    set_time atime;
    set_time mtime;
};

/* ---- Arguments ---- */

struct dir_entry {
    file_handle dir;
    string name<>;
};

struct setattr_args {
    file_handle object;
    set_attributes attrs;
    timestamp *if_ctime; /* NFS3ERR_NOT_SYNC unless it matches */
};

struct access_args {
    file_handle object;
    unsigned rights; /* 1 read, 2 look up, 4 modify, 8 extend, 16 delete, 32 execute */
};

struct range_args {
    file_handle file;
    unsigned hyper offset;
    unsigned bytes; /* to COMMIT, 0 means up to the end */
};

enum stability { UNSTABLE = 0, DATA_SYNC = 1, FILE_SYNC = 2 };

struct write_args {
    file_handle file;
    unsigned hyper offset;
    unsigned data_bytes;
    stability wanted;
    opaque data<>;
};

enum create_mode { UNCHECKED = 0, GUARDED = 1, EXCLUSIVE = 2 };

/* On an existing file UNCHECKED succeeds, GUARDED fails, and EXCLUSIVE compares verifiers. */
union create_how switch (create_mode mode) {
case UNCHECKED:
case GUARDED:
    set_attributes attrs;
case EXCLUSIVE:
    unsigned hyper verifier;
};

struct create_args {
    dir_entry entry;
    create_how how;
};

struct mkdir_args {
    dir_entry entry;
    set_attributes attrs;
};

struct symlink_args {
    dir_entry entry;
    set_attributes attrs;
    string target<>;
};

struct new_device {
    set_attributes attrs;
    device_numbers device;
};

union new_node switch (file_type type) {
case BLOCK:
case CHARACTER:
    new_device special;
case SOCKET:
case FIFO:
    set_attributes attrs;
default:
    void;
};

struct mknod_args {
    dir_entry entry;
    new_node node;
};

struct rename_args {
    dir_entry from;
    dir_entry to;
};

struct link_args {
    file_handle file;
    dir_entry entry;
};

struct readdir_args {
    file_handle dir;
    unsigned hyper cookie; /* 0, or that of the last entry seen */
    unsigned hyper verifier; /* 0, or that of the last page */
    unsigned max_bytes;
};

struct readdirplus_args {
    file_handle dir;
    unsigned hyper cookie; /* 0, or that of the last entry seen */
    unsigned hyper verifier; /* 0, or that of the last page */
    unsigned max_names_bytes;
    unsigned max_bytes;
};

/* ---- Results ---- */

union getattr_results switch (nfs_status status) {
case NFS3_OK:
    attributes ok;
default:
    void;
};

/* SETATTR gives the object's wcc; REMOVE and RMDIR give the directory's. */
union change_results switch (nfs_status status) {
case NFS3_OK:
    wcc ok;
default:
    wcc failed;
};

struct lookup_ok {
    file_handle object;
    post_op attrs;
    post_op dir;
};

union lookup_results switch (nfs_status status) {
case NFS3_OK:
    lookup_ok ok;
default:
    post_op failed;
};

struct access_ok {
    post_op attrs;
    unsigned rights;
};

union access_results switch (nfs_status status) {
case NFS3_OK:
    access_ok ok;
default:
    post_op failed;
};

struct readlink_ok {
    post_op attrs;
    string target<>;
};

union readlink_results switch (nfs_status status) {
case NFS3_OK:
    readlink_ok ok;
default:
    post_op failed;
};

struct read_ok {
    post_op attrs;
    unsigned data_bytes; /* may be fewer than were asked for */
    bool at_end;
    opaque data<>;
};

union read_results switch (nfs_status status) {
case NFS3_OK:
    read_ok ok;
default:
    post_op failed;
};

struct write_ok {
    wcc file;
    unsigned bytes; /* may be fewer than were sent */
    stability committed;
    unsigned hyper verifier; /* changes when the server may have lost unstable data */
};

union write_results switch (nfs_status status) {
case NFS3_OK:
    write_ok ok;
default:
    wcc failed;
};

struct make_ok {
    file_handle *object; /* where it is absent, LOOKUP gives it */
    post_op attrs;
    wcc dir;
};

union make_results switch (nfs_status status) {
case NFS3_OK:
    make_ok ok;
default:
    wcc failed;
};

struct both_dirs {
    wcc from_dir;
    wcc to_dir;
};

union rename_results switch (nfs_status status) {
case NFS3_OK:
    both_dirs ok;
default:
    both_dirs failed;
};

struct file_and_dir {
    post_op attrs;
    wcc dir;
};

union link_results switch (nfs_status status) {
case NFS3_OK:
    file_and_dir ok;
default:
    file_and_dir failed;
};

struct listed {
    unsigned hyper fileid;
    string name<>;
    unsigned hyper cookie;
    listed *next;
};

struct readdir_ok {
    post_op dir;
    unsigned hyper verifier;
    listed *entries;
    bool at_end;
};

union readdir_results switch (nfs_status status) {
case NFS3_OK:
    readdir_ok ok;
default:
    post_op failed;
};

struct listed_plus {
    unsigned hyper fileid;
    string name<>;
    unsigned hyper cookie;
    post_op attrs;
    file_handle *object;
    listed_plus *next;
};

struct readdirplus_ok {
    post_op dir;
    unsigned hyper verifier;
    listed_plus *entries;
    bool at_end;
};

union readdirplus_results switch (nfs_status status) {
case NFS3_OK:
    readdirplus_ok ok;
default:
    post_op failed;
};

struct fsstat_ok {
    post_op attrs;
    unsigned hyper total_bytes;
    unsigned hyper free_bytes;
    unsigned hyper available_bytes; /* to this caller */
    unsigned hyper total_files;
    unsigned hyper free_files;
    unsigned hyper available_files;
    unsigned unchanged_for_s;
};

union fsstat_results switch (nfs_status status) {
case NFS3_OK:
    fsstat_ok ok;
default:
    post_op failed;
};

struct fsinfo_ok {
    post_op attrs;
    unsigned max_read_bytes;
    unsigned preferred_read_bytes;
    unsigned read_multiple_bytes;
    unsigned max_write_bytes;
    unsigned preferred_write_bytes;
    unsigned write_multiple_bytes;
    unsigned preferred_listing_bytes;
    unsigned hyper max_file_bytes;
    timestamp time_step;
    unsigned properties; /* 1 hard links, 2 symlinks, 8 one PATHCONF for all, 16 settable times */
};

union fsinfo_results switch (nfs_status status) {
case NFS3_OK:
    fsinfo_ok ok;
default:
    post_op failed;
};

struct pathconf_ok {
    post_op attrs;
    unsigned max_links;
    unsigned max_name_bytes;
    bool refuses_long_names;
    bool only_root_may_chown;
    bool ignores_case;
    bool keeps_case;
};

union pathconf_results switch (nfs_status status) {
case NFS3_OK:
    pathconf_ok ok;
default:
    post_op failed;
};

struct commit_ok {
    wcc file;
    unsigned hyper verifier;
};

union commit_results switch (nfs_status status) {
case NFS3_OK:
    commit_ok ok;
default:
    wcc failed;
};

program NFS_PROGRAM {
    version NFS_V3 {
        void NFS_NULL(void) = 0;
        getattr_results NFS_GETATTR(file_handle) = 1;
        change_results NFS_SETATTR(setattr_args) = 2;
        lookup_results NFS_LOOKUP(dir_entry) = 3;
        access_results NFS_ACCESS(access_args) = 4;
        readlink_results NFS_READLINK(file_handle) = 5;
        read_results NFS_READ(range_args) = 6;
        write_results NFS_WRITE(write_args) = 7;
        make_results NFS_CREATE(create_args) = 8;
        make_results NFS_MKDIR(mkdir_args) = 9;
        make_results NFS_SYMLINK(symlink_args) = 10;
        make_results NFS_MKNOD(mknod_args) = 11;
        change_results NFS_REMOVE(dir_entry) = 12;
        change_results NFS_RMDIR(dir_entry) = 13;
        rename_results NFS_RENAME(rename_args) = 14;
        link_results NFS_LINK(link_args) = 15;
        readdir_results NFS_READDIR(readdir_args) = 16;
        readdirplus_results NFS_READDIRPLUS(readdirplus_args) = 17;
        fsstat_results NFS_FSSTAT(file_handle) = 18;
        fsinfo_results NFS_FSINFO(file_handle) = 19;
        pathconf_results NFS_PATHCONF(file_handle) = 20;
        commit_results NFS_COMMIT(range_args) = 21;
    } = 3;
} = 100003;
