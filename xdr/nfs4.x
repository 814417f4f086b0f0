/*
 * NFS version 4.1 (RFC 8881), as far as a client without locks and delegations meets it.
 * The same bytes serve in 4.2. They are the standard's; the names are wbgen's, but for those of
 * errors, operations and attributes. Verifiers are given as numbers, as in nfs3.x.
 * pnfs.x has the bodies of layouts and devices, and the callbacks.
 */

const MAX_HANDLE4_BYTES = 128;
const MAX_OWNER_BYTES = 1024;

typedef opaque handle4<MAX_HANDLE4_BYTES>;
typedef opaque session_id[16];
typedef opaque text<>; /* UTF-8 */
/* Bit n is bit n % 32 of word n / 32. Empty words at the end may be left out, or not. */
typedef unsigned bitmap<>;

enum status4 {
    NFS4_OK = 0, NFS4ERR_PERM = 1, NFS4ERR_NOENT = 2, NFS4ERR_IO = 5, NFS4ERR_NXIO = 6,
    NFS4ERR_ACCESS = 13, NFS4ERR_EXIST = 17, NFS4ERR_XDEV = 18, NFS4ERR_NOTDIR = 20,
    NFS4ERR_ISDIR = 21, NFS4ERR_INVAL = 22, NFS4ERR_FBIG = 27, NFS4ERR_NOSPC = 28,
    NFS4ERR_ROFS = 30, NFS4ERR_MLINK = 31, NFS4ERR_NAMETOOLONG = 63, NFS4ERR_NOTEMPTY = 66,
    NFS4ERR_DQUOT = 69, NFS4ERR_STALE = 70, NFS4ERR_BADHANDLE = 10001, NFS4ERR_BAD_COOKIE = 10003,
    NFS4ERR_NOTSUPP = 10004, NFS4ERR_TOOSMALL = 10005, NFS4ERR_SERVERFAULT = 10006,
    NFS4ERR_BADTYPE = 10007, NFS4ERR_DELAY = 10008, NFS4ERR_SAME = 10009, NFS4ERR_DENIED = 10010,
    NFS4ERR_EXPIRED = 10011, NFS4ERR_LOCKED = 10012, NFS4ERR_GRACE = 10013,
    NFS4ERR_FHEXPIRED = 10014, NFS4ERR_SHARE_DENIED = 10015, NFS4ERR_WRONGSEC = 10016,
    NFS4ERR_CLID_INUSE = 10017, NFS4ERR_RESOURCE = 10018, NFS4ERR_MOVED = 10019,
    NFS4ERR_NOFILEHANDLE = 10020, NFS4ERR_MINOR_VERS_MISMATCH = 10021,
    NFS4ERR_STALE_CLIENTID = 10022, NFS4ERR_STALE_STATEID = 10023, NFS4ERR_OLD_STATEID = 10024,
    NFS4ERR_BAD_STATEID = 10025, NFS4ERR_BAD_SEQID = 10026, NFS4ERR_NOT_SAME = 10027,
    NFS4ERR_LOCK_RANGE = 10028, NFS4ERR_SYMLINK = 10029, NFS4ERR_RESTOREFH = 10030,
    NFS4ERR_LEASE_MOVED = 10031, NFS4ERR_ATTRNOTSUPP = 10032, NFS4ERR_NO_GRACE = 10033,
    NFS4ERR_RECLAIM_BAD = 10034, NFS4ERR_RECLAIM_CONFLICT = 10035, NFS4ERR_BADXDR = 10036,
    NFS4ERR_LOCKS_HELD = 10037, NFS4ERR_OPENMODE = 10038, NFS4ERR_BADOWNER = 10039,
    NFS4ERR_BADCHAR = 10040, NFS4ERR_BADNAME = 10041, NFS4ERR_BAD_RANGE = 10042,
    NFS4ERR_LOCK_NOTSUPP = 10043, NFS4ERR_OP_ILLEGAL = 10044, NFS4ERR_DEADLOCK = 10045,
    NFS4ERR_FILE_OPEN = 10046, NFS4ERR_ADMIN_REVOKED = 10047, NFS4ERR_CB_PATH_DOWN = 10048,
    NFS4ERR_BADIOMODE = 10049, NFS4ERR_BADLAYOUT = 10050, NFS4ERR_BAD_SESSION_DIGEST = 10051,
    NFS4ERR_BADSESSION = 10052, NFS4ERR_BADSLOT = 10053, NFS4ERR_COMPLETE_ALREADY = 10054,
    NFS4ERR_CONN_NOT_BOUND_TO_SESSION = 10055, NFS4ERR_DELEG_ALREADY_WANTED = 10056,
    NFS4ERR_BACK_CHAN_BUSY = 10057, NFS4ERR_LAYOUTTRYLATER = 10058,
    NFS4ERR_LAYOUTUNAVAILABLE = 10059, NFS4ERR_NOMATCHING_LAYOUT = 10060,
    NFS4ERR_RECALLCONFLICT = 10061, NFS4ERR_UNKNOWN_LAYOUTTYPE = 10062,
    NFS4ERR_SEQ_MISORDERED = 10063, NFS4ERR_SEQUENCE_POS = 10064, NFS4ERR_REQ_TOO_BIG = 10065,
    NFS4ERR_REP_TOO_BIG = 10066, NFS4ERR_REP_TOO_BIG_TO_CACHE = 10067,
    NFS4ERR_RETRY_UNCACHED_REP = 10068, NFS4ERR_UNSAFE_COMPOUND = 10069,
    NFS4ERR_TOO_MANY_OPS = 10070, NFS4ERR_OP_NOT_IN_SESSION = 10071,
    NFS4ERR_HASH_ALG_UNSUPP = 10072, NFS4ERR_CLIENTID_BUSY = 10074, NFS4ERR_PNFS_IO_HOLE = 10075,
    NFS4ERR_SEQ_FALSE_RETRY = 10076, NFS4ERR_BAD_HIGH_SLOT = 10077, NFS4ERR_DEADSESSION = 10078,
    NFS4ERR_ENCR_ALG_UNSUPP = 10079, NFS4ERR_PNFS_NO_LAYOUT = 10080, NFS4ERR_NOT_ONLY_OP = 10081,
    NFS4ERR_WRONG_CRED = 10082, NFS4ERR_WRONG_TYPE = 10083, NFS4ERR_DIRDELEG_UNAVAIL = 10084,
    NFS4ERR_REJECT_DELEG = 10085, NFS4ERR_RETURNCONFLICT = 10086, NFS4ERR_DELEG_REVOKED = 10087
};

/* ---- Attributes ---- */

enum object_type {
    TYPE_REGULAR = 1, TYPE_DIRECTORY = 2, TYPE_BLOCK = 3, TYPE_CHARACTER = 4, TYPE_SYMLINK = 5,
    TYPE_SOCKET = 6, TYPE_FIFO = 7, TYPE_ATTRIBUTE_DIRECTORY = 8, TYPE_NAMED_ATTRIBUTE = 9
};

struct time4 {
    unsigned hyper seconds; /* since 1970, and signed */
    unsigned nanoseconds;
};

enum whose_clock { SERVERS_CLOCK = 0, CLIENTS_CLOCK = 1 };

union new_time4 switch (whose_clock clock) {
case SERVERS_CLOCK: void;
case CLIENTS_CLOCK: time4 time;
};

struct fsid4 { unsigned hyper major; unsigned hyper minor; };

typedef unsigned layout_kinds<>;

/* Those that wbgen or Linux's mount asks for or sets, and those that wbgen can step over. */
enum attribute_number {
    ATTR_SUPPORTED_ATTRS = 0, ATTR_TYPE = 1, ATTR_FH_EXPIRE_TYPE = 2, ATTR_CHANGE = 3,
    ATTR_SIZE = 4, ATTR_LINK_SUPPORT = 5, ATTR_SYMLINK_SUPPORT = 6, ATTR_NAMED_ATTR = 7,
    ATTR_FSID = 8, ATTR_UNIQUE_HANDLES = 9, ATTR_LEASE_TIME = 10, ATTR_RDATTR_ERROR = 11,
    ATTR_ACLSUPPORT = 13, ATTR_ARCHIVE = 14, ATTR_CANSETTIME = 15, ATTR_CASE_INSENSITIVE = 16,
    ATTR_CASE_PRESERVING = 17, ATTR_CHOWN_RESTRICTED = 18, ATTR_FILEHANDLE = 19, ATTR_FILEID = 20,
    ATTR_FILES_AVAIL = 21, ATTR_FILES_FREE = 22, ATTR_FILES_TOTAL = 23, ATTR_HIDDEN = 25,
    ATTR_HOMOGENEOUS = 26, ATTR_MAXFILESIZE = 27, ATTR_MAXLINK = 28, ATTR_MAXNAME = 29,
    ATTR_MAXREAD = 30, ATTR_MAXWRITE = 31, ATTR_MIMETYPE = 32, ATTR_MODE = 33, ATTR_NO_TRUNC = 34,
    ATTR_NUMLINKS = 35, ATTR_OWNER = 36, ATTR_OWNER_GROUP = 37, ATTR_QUOTA_AVAIL_HARD = 38,
    ATTR_QUOTA_AVAIL_SOFT = 39, ATTR_QUOTA_USED = 40, ATTR_RAWDEV = 41, ATTR_SPACE_AVAIL = 42,
    ATTR_SPACE_FREE = 43, ATTR_SPACE_TOTAL = 44, ATTR_SPACE_USED = 45, ATTR_TIME_ACCESS = 47,
    ATTR_TIME_ACCESS_SET = 48, ATTR_TIME_DELTA = 51, ATTR_TIME_METADATA = 52, ATTR_TIME_MODIFY = 53,
    ATTR_TIME_MODIFY_SET = 54, ATTR_MOUNTED_ON_FILEID = 55, ATTR_FS_LAYOUT_TYPES = 62,
    ATTR_LAYOUT_BLKSIZE = 65, ATTR_SUPPATTR_EXCLCREAT = 75,
    /* Of version 4.2: RFC 7862, RFC 8275 and RFC 8276. */
    ATTR_CLONE_BLKSIZE = 77, ATTR_MODE_UMASK = 81, ATTR_XATTR_SUPPORT = 82
};

struct masked_mode { unsigned mode; unsigned umask; };

/* The number is not on the wire: it is a bit of the set's mask. */
union attribute switch (attribute_number number) {
case ATTR_SUPPORTED_ATTRS: bitmap supported_attrs;
case ATTR_TYPE: object_type type;
case ATTR_FH_EXPIRE_TYPE: unsigned fh_expire_type;
case ATTR_CHANGE: unsigned hyper change;
case ATTR_SIZE: unsigned hyper size;
case ATTR_LINK_SUPPORT: bool link_support;
case ATTR_SYMLINK_SUPPORT: bool symlink_support;
case ATTR_NAMED_ATTR: bool named_attr;
case ATTR_FSID: fsid4 fsid;
case ATTR_UNIQUE_HANDLES: bool unique_handles;
case ATTR_LEASE_TIME: unsigned lease_time;
case ATTR_RDATTR_ERROR: status4 rdattr_error;
case ATTR_ACLSUPPORT: unsigned aclsupport;
case ATTR_ARCHIVE: bool archive;
case ATTR_CANSETTIME: bool cansettime;
case ATTR_CASE_INSENSITIVE: bool case_insensitive;
case ATTR_CASE_PRESERVING: bool case_preserving;
case ATTR_CHOWN_RESTRICTED: bool chown_restricted;
case ATTR_FILEHANDLE: handle4 filehandle;
case ATTR_FILEID: unsigned hyper fileid;
case ATTR_FILES_AVAIL: unsigned hyper files_avail;
case ATTR_FILES_FREE: unsigned hyper files_free;
case ATTR_FILES_TOTAL: unsigned hyper files_total;
case ATTR_HIDDEN: bool hidden;
case ATTR_HOMOGENEOUS: bool homogeneous;
case ATTR_MAXFILESIZE: unsigned hyper maxfilesize;
case ATTR_MAXLINK: unsigned maxlink;
case ATTR_MAXNAME: unsigned maxname;
case ATTR_MAXREAD: unsigned hyper maxread;
case ATTR_MAXWRITE: unsigned hyper maxwrite;
case ATTR_MIMETYPE: text mimetype;
case ATTR_MODE: unsigned mode;
case ATTR_NO_TRUNC: bool no_trunc;
case ATTR_NUMLINKS: unsigned numlinks;
case ATTR_OWNER: text owner;
case ATTR_OWNER_GROUP: text owner_group;
case ATTR_QUOTA_AVAIL_HARD: unsigned hyper quota_avail_hard;
case ATTR_QUOTA_AVAIL_SOFT: unsigned hyper quota_avail_soft;
case ATTR_QUOTA_USED: unsigned hyper quota_used;
case ATTR_RAWDEV: device_numbers rawdev;
case ATTR_SPACE_AVAIL: unsigned hyper space_avail;
case ATTR_SPACE_FREE: unsigned hyper space_free;
case ATTR_SPACE_TOTAL: unsigned hyper space_total;
case ATTR_SPACE_USED: unsigned hyper space_used;
case ATTR_TIME_ACCESS: time4 time_access;
case ATTR_TIME_ACCESS_SET: new_time4 time_access_set;
case ATTR_TIME_DELTA: time4 time_delta;
case ATTR_TIME_METADATA: time4 time_metadata;
case ATTR_TIME_MODIFY: time4 time_modify;
case ATTR_TIME_MODIFY_SET: new_time4 time_modify_set;
case ATTR_MOUNTED_ON_FILEID: unsigned hyper mounted_on_fileid;
case ATTR_FS_LAYOUT_TYPES: layout_kinds fs_layout_types;
case ATTR_LAYOUT_BLKSIZE: unsigned layout_blksize;
case ATTR_SUPPATTR_EXCLCREAT: bitmap suppattr_exclcreat;
case ATTR_CLONE_BLKSIZE: unsigned clone_blksize;
case ATTR_MODE_UMASK: masked_mode mode_umask;
case ATTR_XATTR_SUPPORT: bool xattr_support;
};

/* `values` holds an `attribute` for each bit of the mask, from the lowest up. */
struct attribute_set { bitmap mask; opaque values<>; };

/* ---- Client ids and sessions ---- */

struct implementation { text domain; text product; time4 built; };

/* Each bit is an operation. */
struct protected_operations { bitmap enforced; bitmap allowed; };

/* A third kind, with a shared secret, goes only to a client that asks for it. */
enum protection_kind { UNPROTECTED = 0, BY_MACHINE_CREDENTIAL = 1 };

union protection switch (protection_kind protection) {
case UNPROTECTED: void;
case BY_MACHINE_CREDENTIAL: protected_operations operations;
};

const EXCHANGE_WITHOUT_PNFS = 0x10000;
const EXCHANGE_WITH_METADATA_SERVER = 0x20000;
const EXCHANGE_WITH_DATA_SERVER = 0x40000;

struct exchange_id_args {
    unsigned hyper verifier; /* a new one says that the owner has restarted */
    opaque owner<MAX_OWNER_BYTES>;
    unsigned flags;
    protection state;
    implementation client<1>;
};

struct exchange_id_ok {
    unsigned hyper client_id;
    unsigned sequence; /* for the next CREATE_SESSION */
    unsigned flags;
    protection state;
    unsigned hyper minor_owner;
    opaque major_owner<MAX_OWNER_BYTES>;
    opaque scope<MAX_OWNER_BYTES>;
    implementation server<1>;
};

/* The sizes include the RPC header. */
struct channel {
    unsigned padding_bytes;
    unsigned call_bytes;
    unsigned reply_bytes;
    unsigned cached_reply_bytes;
    unsigned operations;
    unsigned slots;
    unsigned rdma_depth<1>;
};

union callback_credential switch (unsigned flavor) {
case AUTH_NONE: void;
case AUTH_SYS: auth_sys user;
};

struct create_session_args {
    unsigned hyper client_id;
    unsigned sequence;
    unsigned flags; /* 1: persistent; 2: this connection is a back channel too */
    channel fore;
    channel back;
    unsigned callback_program;
    callback_credential credentials<>;
};

struct create_session_ok {
    session_id session;
    unsigned sequence;
    unsigned flags;
    channel fore;
    channel back;
};

/* The channels: 1 is the fore one, 2 the back one, and 3 both. In a call, 3 is fore or both. */
struct binding { session_id session; unsigned channels; bool over_rdma; };

struct sequence_args {
    session_id session;
    unsigned number; /* starts at 1 in each slot */
    unsigned slot;
    unsigned highest_slot;
    bool cache;
};

const ALL_STATE_EXPIRED = 0x08;
const SOME_STATE_EXPIRED = 0x10;
const STATE_REVOKED_BY_ADMIN = 0x20;
const RECLAIM_NEEDED_AFTER_RESTART = 0x100;

struct sequence_ok {
    session_id session;
    unsigned number;
    unsigned slot;
    unsigned highest_slot;
    unsigned target_highest_slot;
    unsigned flags;
};

/* ---- Names ---- */

/* A directory's change attribute around an operation. */
struct dir_change { bool atomic; unsigned hyper before; unsigned hyper after; };

/* Only OPEN makes a regular file. */
union new_object switch (object_type type) {
case TYPE_SYMLINK: text target;
case TYPE_BLOCK: case TYPE_CHARACTER: device_numbers device;
default: void;
};

struct create4_args { new_object object; text name; attribute_set attrs; };

struct create4_ok { dir_change change; bitmap set; };

/* From the saved handle's directory to the current one's. */
struct rename4_args { text from; text to; };

struct rename4_ok { dir_change from; dir_change to; };

struct readdir4_args {
    unsigned hyper cookie;
    unsigned hyper verifier;
    unsigned names_bytes;
    unsigned reply_bytes;
    bitmap wanted;
};

struct listed4 {
    unsigned hyper cookie;
    text name;
    attribute_set attrs;
    listed4 *next;
};

struct readdir4_ok { unsigned hyper verifier; listed4 *entries; bool at_end; };

/* ---- Open files ---- */

/* All zeros is anonymous. In a call, a generation of 0 means the latest. */
struct stateid { unsigned generation; opaque state[12]; };

const SHARE_READ = 1;
const SHARE_BOTH = 3;
const WANT_NO_DELEGATION = 0x400;

enum creation_mode { OPEN_UNCHECKED = 0, OPEN_GUARDED = 1, OPEN_EXCLUSIVE = 3 };

struct exclusive_creation { unsigned hyper verifier; attribute_set attrs; };

union creation switch (creation_mode how) {
case OPEN_UNCHECKED: case OPEN_GUARDED: attribute_set attrs;
case OPEN_EXCLUSIVE: exclusive_creation exclusive;
};

/* The others use a delegation. */
enum claim_kind { BY_NAME = 0, AS_BEFORE_RESTART = 1, BY_HANDLE = 4 };
enum earlier_delegation { NO_DELEGATION = 0 };

union claim switch (claim_kind claim) {
case BY_NAME: text name;
case AS_BEFORE_RESTART: earlier_delegation delegation;
case BY_HANDLE: void;
};

struct open4_args {
    unsigned owner_sequence; /* idle in a session */
    unsigned share;
    unsigned deny;
    unsigned hyper client_id;
    opaque owner<MAX_OWNER_BYTES>;
    creation *create;
    claim file;
};

struct access_entry { unsigned kind; unsigned flags; unsigned rights; text who; };

struct read_delegation { stateid id; bool recalled; access_entry may_open; };

enum limit_kind { LIMIT_IN_BYTES = 1, LIMIT_IN_BLOCKS = 2 };

struct block_limit { unsigned blocks; unsigned block_bytes; };

union space_limit switch (limit_kind kind) {
case LIMIT_IN_BYTES: unsigned hyper bytes;
case LIMIT_IN_BLOCKS: block_limit blocks;
};

struct write_delegation {
    stateid id;
    bool recalled;
    space_limit limit;
    access_entry may_open;
};

enum refusal_reason {
    NOT_WANTED = 0, CONTENDED = 1, NO_RESOURCES = 2, NOT_FOR_THIS_TYPE = 3,
    NO_WRITING_FOR_THIS_TYPE = 4, NO_UPGRADE = 5, NO_DOWNGRADE = 6, CANCELLED = 7, IS_DIRECTORY = 8
};

union delegation_refusal switch (refusal_reason reason) {
case CONTENDED: case NO_RESOURCES: bool will_call_back;
default: void;
};

enum delegation_kind { UNDELEGATED = 0, FOR_READING = 1, FOR_WRITING = 2, REFUSED = 3 };

union delegation switch (delegation_kind delegated) {
case UNDELEGATED: void;
case FOR_READING: read_delegation read;
case FOR_WRITING: write_delegation write;
case REFUSED: delegation_refusal refusal;
};

struct open4_ok {
    stateid opened;
    dir_change change;
    unsigned flags;
    bitmap set;
    delegation delegation;
};

struct close4_args { unsigned owner_sequence; stateid id; };

/* ---- A file's data and attributes ---- */

struct access4_ok { unsigned checked; unsigned granted; };

struct setattr4_args {
    stateid id; /* matters only for the size */
    attribute_set attrs;
};

struct read4_args { stateid id; unsigned hyper offset; unsigned bytes; };

struct read4_ok { bool at_end; opaque contents<>; };

enum stability4 { IN_MEMORY = 0, DATA_ON_DISK = 1, ALL_ON_DISK = 2 };

struct write4_args {
    stateid id;
    unsigned hyper offset;
    stability4 stability;
    opaque contents<>;
};

struct write4_ok { unsigned bytes; stability4 stability; unsigned hyper verifier; };

struct commit4_args {
    unsigned hyper offset;
    unsigned bytes; /* 0: to the end */
};

/* ---- Layouts ---- */

typedef opaque device_id[16];

enum layout_kind { FILES_LAYOUT = 1, OBJECT_LAYOUT = 2, BLOCK_LAYOUT = 3, FLEXFILES_LAYOUT = 4 };
enum io_mode { TO_READ = 1, TO_READ_AND_WRITE = 2, ANY_MODE = 3 };

/* A length of all ones reaches to the end of the file. */
struct extent { unsigned hyper offset; unsigned hyper bytes; };

struct typed_body { layout_kind kind; opaque body<>; };

struct layoutget_args {
    bool wants_signal;
    layout_kind kind;
    io_mode mode;
    extent wanted;
    unsigned hyper least_bytes;
    stateid id; /* the open file's at first, and then the layout's with its own generation */
    unsigned reply_bytes;
};

struct layout_segment { extent covered; io_mode mode; typed_body content; };

struct layoutget_ok { bool ends_at_close; stateid granted; layout_segment segments<>; };

struct getdeviceinfo_args {
    device_id device;
    layout_kind kind;
    unsigned reply_bytes;
    bitmap notifications;
};

struct getdeviceinfo_ok { typed_body address; bitmap notifications; };

struct layoutcommit_args {
    extent written;
    bool reclaim;
    stateid id;
    unsigned hyper *last_offset;
    time4 *modified;
    typed_body update;
};

enum layout_scope { OF_A_FILE = 1, OF_A_FILE_SYSTEM = 2, OF_ALL = 3 };

struct returned_file { extent returned; stateid id; opaque body<>; };

union returned switch (layout_scope scope) { case OF_A_FILE: returned_file file; default: void; };

struct layoutreturn_args { bool reclaim; layout_kind kind; io_mode mode; returned what; };

union layoutget_results switch (status4 status) {
    case NFS4_OK: layoutget_ok ok; case NFS4ERR_LAYOUTTRYLATER: bool will_signal; default: void;
};
union getdeviceinfo_results switch (status4 status) {
    case NFS4_OK: getdeviceinfo_ok ok; case NFS4ERR_TOOSMALL: unsigned needed_bytes; default: void;
};
union layoutcommit_results switch (status4 status) {
    case NFS4_OK: unsigned hyper *new_size; default: void;
};
union layoutreturn_results switch (status4 status) { case NFS4_OK: stateid *rest; default: void; };

/* ---- Results ---- */

union access4_results switch (status4 status) { case NFS4_OK: access4_ok ok; default: void; };
union change4_results switch (status4 status) { case NFS4_OK: dir_change ok; default: void; };
union close4_results switch (status4 status) { case NFS4_OK: stateid ok; default: void; };
union commit4_results switch (status4 status) {
    case NFS4_OK: unsigned hyper verifier; default: void;
};
union create4_results switch (status4 status) { case NFS4_OK: create4_ok ok; default: void; };
union getattr4_results switch (status4 status) {
    case NFS4_OK: attribute_set attrs; default: void;
};
union getfh4_results switch (status4 status) { case NFS4_OK: handle4 handle; default: void; };
union open4_results switch (status4 status) { case NFS4_OK: open4_ok ok; default: void; };
union read4_results switch (status4 status) { case NFS4_OK: read4_ok ok; default: void; };
union readdir4_results switch (status4 status) { case NFS4_OK: readdir4_ok ok; default: void; };
union readlink4_results switch (status4 status) { case NFS4_OK: text target; default: void; };
union rename4_results switch (status4 status) { case NFS4_OK: rename4_ok ok; default: void; };
union write4_results switch (status4 status) { case NFS4_OK: write4_ok ok; default: void; };
union exchange_id_results switch (status4 status) {
    case NFS4_OK: exchange_id_ok ok; default: void;
};
union create_session_results switch (status4 status) {
    case NFS4_OK: create_session_ok ok; default: void;
};
union binding_results switch (status4 status) { case NFS4_OK: binding ok; default: void; };
union sequence_results switch (status4 status) { case NFS4_OK: sequence_ok ok; default: void; };

/* The one result that has more than its status after a failure. */
struct setattr4_results { status4 status; bitmap set; };

/* ---- COMPOUND ---- */

enum opcode {
    OP_ACCESS = 3, OP_CLOSE = 4, OP_COMMIT = 5, OP_CREATE = 6, OP_GETATTR = 9, OP_GETFH = 10,
    OP_LINK = 11, OP_LOOKUP = 15, OP_OPEN = 18, OP_PUTFH = 22, OP_PUTROOTFH = 24, OP_READ = 25,
    OP_READDIR = 26, OP_READLINK = 27, OP_REMOVE = 28, OP_RENAME = 29, OP_RESTOREFH = 31,
    OP_SAVEFH = 32, OP_SETATTR = 34, OP_WRITE = 38, OP_BIND_CONN_TO_SESSION = 41,
    OP_EXCHANGE_ID = 42, OP_CREATE_SESSION = 43,
    OP_DESTROY_SESSION = 44, OP_GETDEVICEINFO = 47, OP_LAYOUTCOMMIT = 49, OP_LAYOUTGET = 50,
    OP_LAYOUTRETURN = 51, OP_SEQUENCE = 53, OP_DESTROY_CLIENTID = 57, OP_RECLAIM_COMPLETE = 58
};

union operation switch (opcode op) {
case OP_ACCESS: unsigned rights;
case OP_CLOSE: close4_args close;
case OP_COMMIT: commit4_args commit;
case OP_CREATE: create4_args create;
case OP_GETATTR: bitmap wanted;
case OP_GETFH: void;
case OP_LINK: text name;
case OP_LOOKUP: text name;
case OP_OPEN: open4_args open;
case OP_PUTFH: handle4 handle;
case OP_PUTROOTFH: void;
case OP_READ: read4_args read;
case OP_READDIR: readdir4_args readdir;
case OP_READLINK: void;
case OP_REMOVE: text name;
case OP_RENAME: rename4_args rename;
case OP_RESTOREFH: void;
case OP_SAVEFH: void;
case OP_SETATTR: setattr4_args setattr;
case OP_WRITE: write4_args write;
case OP_BIND_CONN_TO_SESSION: binding bind;
case OP_EXCHANGE_ID: exchange_id_args exchange_id;
case OP_CREATE_SESSION: create_session_args create_session;
case OP_DESTROY_SESSION: session_id session;
case OP_GETDEVICEINFO: getdeviceinfo_args getdeviceinfo;
case OP_LAYOUTCOMMIT: layoutcommit_args layoutcommit;
case OP_LAYOUTGET: layoutget_args layoutget;
case OP_LAYOUTRETURN: layoutreturn_args layoutreturn;
case OP_SEQUENCE: sequence_args sequence;
case OP_DESTROY_CLIENTID: unsigned hyper client_id;
case OP_RECLAIM_COMPLETE: bool for_one_file_system;
};

union operation_results switch (opcode op) {
case OP_ACCESS: access4_results results;
case OP_CLOSE: close4_results results;
case OP_COMMIT: commit4_results results;
case OP_CREATE: create4_results results;
case OP_GETATTR: getattr4_results results;
case OP_GETFH: getfh4_results results;
case OP_OPEN: open4_results results;
case OP_READ: read4_results results;
case OP_READDIR: readdir4_results results;
case OP_READLINK: readlink4_results results;
case OP_RENAME: rename4_results results;
case OP_SETATTR: setattr4_results results;
case OP_WRITE: write4_results results;
case OP_BIND_CONN_TO_SESSION: binding_results results;
case OP_EXCHANGE_ID: exchange_id_results results;
case OP_CREATE_SESSION: create_session_results results;
case OP_GETDEVICEINFO: getdeviceinfo_results results;
case OP_LAYOUTCOMMIT: layoutcommit_results results;
case OP_LAYOUTGET: layoutget_results results;
case OP_LAYOUTRETURN: layoutreturn_results results;
case OP_SEQUENCE: sequence_results results;
case OP_LINK: case OP_REMOVE: change4_results results;
default: status4 status;
};

struct compound_args { text tag; unsigned minor_version; operation operations<>; };

/* The results end with the first operation that fails, whose status comes first too. */
struct compound_results { status4 last_status; text tag; operation_results operations<>; };

program NFS4_PROGRAM {
    version NFS4_VERSION {
        void NFS4_NULL(void) = 0;
        compound_results NFS4_COMPOUND(compound_args) = 1;
    } = 4;
} = 100003;
