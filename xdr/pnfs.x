/*
 * What a `typed_body` of nfs4.x holds under the files layout (RFC 8881, 13) and under flexfiles
 * (RFC 8435), and the callbacks that wbgen answers. The bytes are the standards'; the names are wbgen's.
 */

/* "tcp" or "tcp6", and the host followed by the port's two bytes, as in "192.0.2.1.8.1". */
struct network_address { text netid; text address; };

/* Any of them leads to the same data server. */
typedef network_address multipath<>;

/* ---- The files layout ---- */

/* Each stripe is a place among the servers. */
struct files_device { unsigned stripes<>; multipath servers<>; };

const FILES_DENSE = 1;
const FILES_COMMIT_THROUGH_MDS = 2;

struct files_layout {
    device_id device;
    unsigned unit_and_flags; /* the low six bits are flags */
    unsigned first_stripe;
    unsigned hyper pattern_offset;
    handle4 handles<>; /* none: the file's own; one: for all; else by stripe if dense, by server if not */
};

/* ---- Flexfiles ---- */

struct flex_version {
    unsigned major;
    unsigned minor;
    unsigned read_bytes;
    unsigned write_bytes;
    bool tightly_coupled;
};

struct flex_device { multipath server; flex_version versions<>; };

struct flex_stripe {
    device_id device;
    unsigned efficiency;
    stateid id;
    handle4 handles<>; /* one for each of the device's versions */
    text user;
    text group;
};

struct flex_mirror { flex_stripe stripes<>; };

const FLEX_NO_LAYOUTCOMMIT = 1;
const FLEX_NO_IO_THROUGH_MDS = 2;
const FLEX_NO_READ_IO = 4;
const FLEX_WRITE_ONE_MIRROR = 8;

struct flex_layout {
    unsigned hyper unit_bytes;
    flex_mirror mirrors<>;
    unsigned flags;
    unsigned statistics_every_s;
};

struct device_error { device_id device; status4 status; opcode op; };

struct flex_errors { extent failed; stateid id; device_error errors<>; };

/* The body of a LAYOUTRETURN. A list of statistics ends it, which wbgen leaves empty. */
struct flex_return { flex_errors reports<>; unsigned statistics; };

/* ---- Callbacks: procedure 1 of version 1 of the program that CREATE_SESSION has named ---- */

enum callback_opcode { CB_LAYOUTRECALL = 5, CB_RECALL_ANY = 8, CB_RECALL_SLOT = 10, CB_SEQUENCE = 11 };

struct referring_call { unsigned number; unsigned slot; };

struct referring_calls { session_id session; referring_call calls<>; };

struct callback_sequence { sequence_args turn; referring_calls referring<>; };

struct recalled_file { handle4 handle; extent recalled; stateid id; };

union recalled switch (layout_scope scope) {
case OF_A_FILE: recalled_file file;
case OF_A_FILE_SYSTEM: fsid4 fsid;
case OF_ALL: void;
};

struct layoutrecall_args { layout_kind kind; io_mode mode; bool changed; recalled what; };

struct recall_any_args { unsigned kept; bitmap kinds; };

union callback switch (callback_opcode op) {
case CB_LAYOUTRECALL: layoutrecall_args layoutrecall;
case CB_RECALL_ANY: recall_any_args any;
case CB_RECALL_SLOT: unsigned target_highest_slot;
case CB_SEQUENCE: callback_sequence sequence;
};

struct callback_args { text tag; unsigned minor_version; unsigned ident; callback operations<>; };

struct callback_sequence_ok {
    session_id session;
    unsigned number;
    unsigned slot;
    unsigned highest_slot;
    unsigned target_highest_slot;
};

union callback_sequence_results switch (status4 status) {
    case NFS4_OK: callback_sequence_ok ok; default: void;
};

union callback_result switch (callback_opcode op) {
case CB_SEQUENCE: callback_sequence_results results;
default: status4 status;
};

struct callback_results { status4 last_status; text tag; callback_result operations<>; };
