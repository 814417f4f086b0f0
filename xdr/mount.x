/* MOUNT version 3 (RFC 1813, appendix I): from an export's path to the handle of its root. */

const MAX_PATH_BYTES = 1024;

typedef string export_path<MAX_PATH_BYTES>;
typedef string host_name<255>;

enum mount_status {
    MNT3_OK = 0,
    MNT3ERR_PERM = 1,
    MNT3ERR_NOENT = 2,
    MNT3ERR_IO = 5,
    MNT3ERR_ACCES = 13,
    MNT3ERR_NOTDIR = 20,
    MNT3ERR_INVAL = 22,
    MNT3ERR_NAMETOOLONG = 63,
    MNT3ERR_NOTSUPP = 10004,
    MNT3ERR_SERVERFAULT = 10006
};

struct mounted {
    opaque root_handle<64>;
    unsigned auth_flavors<>; /* those that NFS calls may use */
};

union mnt_results switch (mount_status status) {
case MNT3_OK:
    mounted ok;
default:
    void;
};

struct mount_entry {
    host_name client;
    export_path path;
    mount_entry *next;
};
typedef mount_entry *mount_list;

struct group_entry {
    host_name clients;
    group_entry *next;
};

struct export_entry {
    export_path path;
    group_entry *groups; /* who may mount it; none means anyone */
    export_entry *next;
};
typedef export_entry *export_list;

program MOUNT_PROGRAM {
    version MOUNT_V3 {
        void MOUNT_NULL(void) = 0;
        mnt_results MOUNT_MNT(export_path) = 1;
        mount_list MOUNT_DUMP(void) = 2;
        void MOUNT_UMNT(export_path) = 3;
        void MOUNT_UMNTALL(void) = 4;
        export_list MOUNT_EXPORT(void) = 5;
    } = 3;
} = 100005;
