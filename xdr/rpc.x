/*
 * ONC RPC version 2 (RFC 5531), as far as wbgen speaks it.
 * tests/codec reads the files in this folder and holds src/proto to them.
 *
 * Over UDP a message is one datagram. Over TCP it is a record: fragments, each behind a word whose
 * top bit marks the last one and whose other bits give the length.
 */

const AUTH_NONE = 0;
const AUTH_SYS = 1;
const MAX_AUTH_BYTES = 400;

struct auth {
    unsigned flavor;
    opaque body<MAX_AUTH_BYTES>;
};

/* The body of an AUTH_SYS credential. */
struct auth_sys {
    unsigned stamp;
    string machine_name<255>;
    unsigned uid;
    unsigned gid;
    unsigned groups<16>;
};

/* The procedure's arguments follow. */
struct call_header {
    unsigned rpc_version; /* 2 */
    unsigned program_number;
    unsigned program_version;
    unsigned procedure;
    auth credential;
    auth verifier;
};

struct version_range {
    unsigned low;
    unsigned high;
};

enum accept_status {
    SUCCESS = 0,
    PROG_UNAVAIL = 1,
    PROG_MISMATCH = 2,
    PROC_UNAVAIL = 3,
    GARBAGE_ARGS = 4,
    SYSTEM_ERR = 5
};

/* After SUCCESS the procedure's results follow. */
union acceptance switch (accept_status status) {
case PROG_MISMATCH:
    version_range served;
default:
    void;
};

struct accepted_header {
    auth verifier;
    acceptance outcome;
};

/* RPCSEC_GSS adds more, which wbgen reports as AUTH_ERROR. */
enum auth_status {
    AUTH_BADCRED = 1,
    AUTH_REJECTEDCRED = 2,
    AUTH_BADVERF = 3,
    AUTH_REJECTEDVERF = 4,
    AUTH_TOOWEAK = 5
};

enum denial_status { RPC_MISMATCH = 0, AUTH_ERROR = 1 };

union denial switch (denial_status status) {
case RPC_MISMATCH:
    version_range served;
case AUTH_ERROR:
    auth_status why;
};

enum reply_status { MSG_ACCEPTED = 0, MSG_DENIED = 1 };

union reply_header switch (reply_status status) {
case MSG_ACCEPTED:
    accepted_header accepted;
case MSG_DENIED:
    denial denied;
};

enum direction { CALL = 0, REPLY = 1 };

union header_body switch (direction way) {
case CALL:
    call_header call;
case REPLY:
    reply_header reply;
};

struct message_header {
    unsigned xid; /* chosen by the client, and echoed in the reply */
    header_body body;
};
