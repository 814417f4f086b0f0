/*
 * Asking on port 111 where a program listens (RFC 1833). Only the procedures that wbgen uses.
 * Version 2 knows IPv4 alone; IPv6 needs version 3, which goes by the name rpcbind.
 */

const PROTOCOL_TCP = 6;
const PROTOCOL_UDP = 17;

struct port_query {
    unsigned program_number;
    unsigned program_version;
    unsigned protocol;
    unsigned unused_port;
};

struct address_query {
    unsigned program_number;
    unsigned program_version;
    string netid<>; /* tcp, udp, tcp6 or udp6 */
    string unused_address<>;
    string unused_owner<>;
};

/* The host, then the port's two bytes: "::1.8.1" is port 2049. Empty: not registered. */
typedef string universal_address<>;

program PORTMAP_PROGRAM {
    version PORTMAP_V2 {
        void PORTMAP_NULL(void) = 0;
        unsigned PORTMAP_GETPORT(port_query) = 3; /* 0: not registered */
    } = 2;
    version RPCBIND_V3 {
        void RPCBIND_NULL(void) = 0;
        universal_address RPCBIND_GETADDR(address_query) = 3;
    } = 3;
} = 100000;
