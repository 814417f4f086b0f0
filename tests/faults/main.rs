//! wbgen on real sockets, against a server that misbehaves on request.

mod addresses;
mod advice;
mod building;
mod cleaning;
mod client;
mod disturbances;
mod evidence;
mod excuses;
mod existing;
mod export_paths;
mod exports;
mod formats;
mod limits;
mod locks;
mod losing_nothing;
mod mid_run;
mod nfs4;
mod open_files;
mod other_servers;
mod quirks;
mod safety;
mod scripted;
mod set_up;
mod support;
mod waiting;
mod workloads;
