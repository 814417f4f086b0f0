//! The built-in NFS server.
