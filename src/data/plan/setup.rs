//! Which server to load, and with what on the client's side: the options that a rig reads.

use std::net::IpAddr;
use std::time::Duration;

use super::forms::{Count, Form, List, Parsed, Seconds, any_text, choice, switch};
use super::{Group, Plan, PlanOption, Scope, flag, options, tls};
use crate::data::units::{parse_bytes, printable};
use crate::data::{
    AuthFlavor, Fill, IoBackend, NfsVersion, Op, StateidUse, Target, TargetArg, Transport, values,
};

options! {
    /// The user's choices. `None` leaves the choice to wbgen.
    pub struct Setup in plan.setup {
        /// `None`: the built-in server. Of several, the first.
        target: Option<Target> = None;

        /// All that share the load, if there are several.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        targets: Vec<TargetArg> = Vec::new();

        /// Those of the targets' mount lines that bear on the load, and that it does not follow.
        #[serde(skip_serializing_if = "Vec::is_empty")]
        ignored_mount_options: Vec<String> = Vec::new();

        /// Its loads keep a journal. The file's name is no part of a plan.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        journalled: bool = false;

        /// Its loads behave as a hard mount.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        hard: bool = false;

        /// A target asks for mutual TLS.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        needs_client_certificate: bool = false;

        /// What a rig trusts in place of the system's roots, on any rank. It is public.
        #[serde(skip_serializing_if = "Option::is_none")]
        built_in_certificate: Option<String> = None;

        /// A fixed file set [default: it grows with the rate]
        files: Option<u64> = None
            => Count(1..=Setup::MAX_FILES), flag("files", "N", Group::Files).in_short_help();

        /// Write the files' contents, or only set their sizes [default: data; sparse on the
        /// built-in server]
        fill: Option<Fill> = None => choice::<Fill>(), flag("fill", "data|sparse", Group::Files)
            .refused_if(
                |Plan { setup, .. }| setup.fill.is_some() && setup.existing.is_some(),
                "--existing makes no file, so --fill does not apply",
            );

        /// Load a tree that is on the export (. is all of it), and change nothing
        #[serde(skip_serializing_if = "Option::is_none")]
        existing: Option<String> = None
            => Parsed(values::existing_path), flag("existing", "PATH", Group::Files)
                .in_short_help()
                .refused_if(
                    |Plan { setup, .. }| setup.existing.is_some() && setup.target.is_none(),
                    "--existing needs a TARGET; the built-in server starts empty",
                );

        /// Check every byte that a READ returns
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        verify: bool = false => Parsed(switch), flag("verify", "", Group::Files)
            .in_short_help()
            .refused_if(
                |Plan { setup, .. }| setup.verify && setup.existing.is_some(),
                "--verify checks only data that wbgen wrote, so it cannot go with --existing",
            )
            .refused_if(
                |Plan { setup, .. }| setup.verify && setup.fill == Some(Fill::Sparse),
                "--verify needs files with data; leave out --fill sparse",
            )
            .refused_if(
                |Plan { setup, workload, .. }| {
                    setup.verify && !setup.journalled && !workload.ops.contains_key(&Op::Read)
                },
                "--verify checks what READs return, and the mix has none; add some, as with \
                 --set ops.read=10%, or give --journal",
            );

        /// Spread the calls over this many uids, from --uid on [default: 1]
        #[serde(skip_serializing_if = "Option::is_none")]
        users: Option<u32> = None => Count(1..=Setup::MAX_USERS), flag("users", "N", Group::Files)
            .unset_means(1)
            .refused_if(
                |plan| plan.setup.users > Some(1) && !sends_ids(plan),
                "--auth none sends no uid, so it cannot go with --users",
            );

        /// 3, 4.1 or 4.2 [default: 3, or 4.1 if the server lacks 3]
        #[serde(skip_serializing_if = "Option::is_none")]
        nfs_version: Option<NfsVersion> = None
            => Parsed(str::parse::<NfsVersion>), flag("nfs-version", "V", Group::Server)
                .in_short_help()
                .refused_if(
                    |Plan { setup, .. }| {
                        let is_version_4 = setup.nfs_version.and_then(NfsVersion::minor).is_some();
                        is_version_4 && !setup.transport.carries_version_4()
                    },
                    "NFS version 4 runs over TCP only; leave out --transport udp and --io xdp, or \
                     give --nfs-version 3",
                );

        /// Under version 4: open files before they are read or written, or do without
        /// [default: open]
        #[serde(skip_serializing_if = "Option::is_none")]
        stateid: Option<StateidUse> = None
            => choice::<StateidUse>(), of_version_4("stateid", "open|anonymous")
                .unset_means(StateidUse::Open);

        /// Under version 4: files that a worker keeps open when no call needs them [default: 1024;
        /// 0 with --existing or --clients]
        #[serde(skip_serializing_if = "Option::is_none")]
        open_files: Option<u32> = None
            => Count(0..=Setup::MAX_OPEN_FILES), of_version_4("open-files", "N")
                .unset_depends(|plan| plan.setup.usual_open_files().to_string());

        /// Ask for layouts, and send transfers to the data servers; implies --nfs-version 4.1
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pnfs: bool = false => Parsed(switch), flag("pnfs", "", Group::Server)
            .refused_if(
                |Plan { setup, .. }| {
                    let is_version_3 = setup.nfs_version == Some(NfsVersion::V3);
                    setup.pnfs && (is_version_3 || !setup.transport.carries_version_4())
                },
                "pNFS needs version 4; leave out --nfs-version 3, --transport udp and --io xdp",
            )
            .refused_if(
                |Plan { setup, .. }| setup.pnfs && !setup.transport.uses_sockets(),
                "wbgen reaches data servers over TCP only; leave out --pnfs or --transport rdma",
            )
            .refused_if(
                |Plan { setup, .. }| setup.pnfs && setup.stateid == Some(StateidUse::Anonymous),
                "only an open file gets a layout, so --pnfs cannot go with --stateid anonymous",
            );

        /// tcp, udp or rdma [default: tcp]
        transport: Transport = Transport::UNIVERSAL
            => choice::<Transport>(), flag("transport", "PROTO", Group::Server)
                .refused_if(
                    |Plan { setup, .. }| !setup.transport.uses_sockets() && setup.target.is_none(),
                    "--transport rdma needs a TARGET; the built-in server speaks TCP and UDP",
                )
                .in_short_help()
                .unless_given(|plan| {
                    if is_xdp(plan) {
                        plan.setup.transport = Transport::OF_XDP;
                    }
                });

        /// Send every NFS call inside TLS (RFC 9289), and never fall back to clear text
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        tls: bool = false => Parsed(switch), tls::switch();

        /// Trust the certificates in this PEM file [default: the system's roots]
        #[serde(skip_serializing_if = "Option::is_none")]
        tls_ca: Option<String> = None => Parsed(tls::path), tls::of_target("tls-ca", "FILE");

        /// Show the server this client certificate, from a PEM file
        #[serde(skip_serializing_if = "Option::is_none")]
        tls_cert: Option<String> = None => Parsed(tls::path), tls::certificate();

        /// Its private key [default: in the same file]
        #[serde(skip_serializing_if = "Option::is_none")]
        tls_key: Option<String> = None => Parsed(tls::path), tls::key();

        /// The name that the server's certificate must have [default: the target's host]
        #[serde(skip_serializing_if = "Option::is_none")]
        tls_name: Option<String> = None => Parsed(tls::name), tls::of_target("tls-name", "NAME");

        /// Start TLS without the probe, for a proxy such as stunnel
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        tls_at_once: bool = false => Parsed(switch), tls::detail("tls-at-once", "");

        /// The most that one READ asks for; larger transfers are split [default: the server's limit]
        #[serde(skip_serializing_if = "Option::is_none")]
        rsize: Option<u32> = None => Parsed(call_size), flag("rsize", "S", Group::Server);

        /// The same for one WRITE
        #[serde(skip_serializing_if = "Option::is_none")]
        wsize: Option<u32> = None => Parsed(call_size), flag("wsize", "S", Group::Server);

        /// Local addresses to connect from, in turn [default: by the route]
        sources: Vec<IpAddr> = Vec::new()
            => List(values::local_addresses), flag("source", "ADDR,…", Group::Server)
                .list()
                .refused_if(
                    |Plan { setup, .. }| {
                        let connections = setup.load_connections();
                        setup.sources.len() > connections.unwrap_or(Setup::MAX_CONNECTIONS)
                    },
                    "--source lists more addresses than there are --connections or --clients",
                );

        /// wbgen's folder on the export [default: wbgen]
        dir: String = "wbgen".into() => Parsed(values::folder), flag("dir", "NAME", Group::Server)
            .needs(
                |plan| plan.setup.existing.is_none(),
                "--existing makes no folder, so --dir does not apply",
            );

        /// The NFS port [default: from the portmapper]
        nfs_port: Option<u16> = None => Parsed(values::port), port("nfs-port");

        /// The MOUNT port [default: from the portmapper]
        mount_port: Option<u16> = None => Parsed(values::port), port("mount-port");

        /// The user to act as [default: yours]
        uid: Option<u32> = None => Count(0..=u32::MAX), flag("uid", "N", Group::Server)
            .needs(sends_ids, NO_IDS);

        /// The group to act as [default: yours]
        gid: Option<u32> = None => Count(0..=u32::MAX), flag("gid", "N", Group::Server)
            .needs(sends_ids, NO_IDS);

        /// AUTH_SYS or AUTH_NONE [default: as the export offers]
        auth: Option<AuthFlavor> = None
            => choice::<AuthFlavor>(), flag("auth", "sys|none", Group::Server);

        /// Give a call up after this long [default: 10s]
        timeout_s: f64 = 10.0 => Seconds(timeout), flag("timeout", "D", Group::Server);

        /// Send a UDP call again this often within the timeout [default: 3]
        retries: u8 = 3 => Count(0..=Setup::MAX_RETRIES), flag("retries", "N", Group::Server)
            .needs(
                |Plan { setup, .. }| setup.retries == 0 || !setup.transport.is_reliable(),
                "--retries applies to UDP only; add --transport udp, or leave it out",
            );

        /// Workers [default: from the rate and the machine]
        threads: Option<usize> = None
            => Count(1..=Setup::MAX_THREADS), flag("threads", "N", Group::Client).in_short_help();

        /// The workers' cores, like 2,4-7
        cpus: Option<Vec<usize>> = None
            => List(|text| Ok(values::cpu_list(text)?.0)), flag("cpus", "LIST", Group::Client)
                .refused_if(
                    |Plan { setup, .. }| exceeds(setup.threads, setup.cpus.as_ref().map(Vec::len)),
                    "--cpus lists fewer cores than --threads, and each worker needs its own",
                );

        /// Connections in all [default: from the load and --max-latency]
        connections: Option<usize> = None
            => Count(1..=Setup::MAX_CONNECTIONS), flag("connections", "N", Group::Client)
                .in_short_help()
                .refused_if(
                    |Plan { setup, .. }| exceeds(setup.threads, setup.connections),
                    "--connections counts all workers' connections, so give at least as many as \
                     --threads",
                );

        /// Appear as this many clients, each with its own connection, machine name and client id
        #[serde(skip_serializing_if = "Option::is_none")]
        clients: Option<usize> = None
            => Count(1..=Setup::MAX_CLIENTS), flag("clients", "N", Group::Client)
                .refused_if(
                    |Plan { setup, .. }| setup.clients.is_some() && setup.connections.is_some(),
                    "each of the --clients has one connection; leave out --connections, or nconnect",
                )
                .refused_if(
                    |Plan { setup, .. }| exceeds(setup.threads, setup.clients),
                    "each worker needs a client of its own, so give at least as many --clients as \
                     --threads",
                )
                .refused_if(
                    |Plan { setup, .. }| {
                        setup.clients.is_some() && setup.transport != Transport::UNIVERSAL
                    },
                    "--clients runs over TCP only; leave out --transport and --io xdp",
                )
                .refused_if(
                    |Plan { setup, .. }| setup.clients.is_some() && setup.pnfs,
                    "--clients cannot go with --pnfs, since the clients would share their \
                     connections to the data servers",
                );

        /// The I/O back end [default: uring; epoll where io_uring is blocked]
        io: Option<IoBackend> = None
            => choice::<IoBackend>(), flag("io", "uring|epoll|xdp", Group::Client)
                .refused_if(
                    |plan| is_xdp(plan) && plan.setup.transport != Transport::OF_XDP,
                    "--io xdp carries UDP only; leave out --transport, or use --io uring",
                )
                .refused_if(
                    |plan| is_xdp(plan) && plan.setup.target.is_none(),
                    "--io xdp needs a TARGET across a network interface; the built-in server is \
                     on loopback",
                )
                .refused_if(
                    |plan| is_xdp(plan) && !plan.setup.sources.is_empty(),
                    "--io xdp sends from the address of its --interface; leave out --source",
                );

        /// The network interface for --io xdp
        interface: Option<String> = None => Parsed(any_text), flag("interface", "IF", Group::Client)
            .needs(is_xdp, "--interface applies to --io xdp only");
    }
}

const NO_IDS: &str = "--auth none sends no uid or gid; leave out one or the other";

pub(super) fn options() -> Vec<PlanOption> {
    Setup::options_of_fields()
}

fn of_version_4(name: &'static str, value_name: &'static str) -> PlanOption {
    flag(name, value_name, Group::Server).needs(
        |plan| plan.setup.nfs_version != Some(NfsVersion::V3),
        "--stateid and --open-files apply to version 4 only; give --nfs-version 4.1, or leave \
         them out",
    )
}

fn port(name: &'static str) -> PlanOption {
    flag(name, "P", Group::Server).scope(Scope::Address).needs(
        |plan| plan.setup.target.is_some(),
        "--nfs-port and --mount-port need a TARGET; the built-in server picks its own port",
    )
}

fn sends_ids(plan: &Plan) -> bool {
    plan.setup.auth != Some(AuthFlavor::None)
}

fn is_xdp(plan: &Plan) -> bool {
    plan.setup.io == Some(IoBackend::Xdp)
}

fn exceeds(count: Option<usize>, limit: Option<usize>) -> bool {
    count.zip(limit).is_some_and(|(count, limit)| count > limit)
}

fn call_size(text: &str) -> Result<u32, String> {
    let bytes = u32::try_from(parse_bytes(text)?).ok();
    bytes.filter(|it| Setup::CALL_BYTES.contains(it)).ok_or("give 1KiB to 1MiB".into())
}

fn timeout(text: &str) -> Result<Duration, String> {
    let timeout = values::span(text)?;
    let is_allowed = (0.001..=Setup::MAX_TIMEOUT_S).contains(&timeout.as_secs_f64());
    is_allowed.then_some(timeout).ok_or("give 1ms to 1h".into())
}

impl Setup {
    pub const MAX_THREADS: usize = 1024;
    pub const MAX_CONNECTIONS: usize = 4096;
    pub const MAX_CLIENTS: usize = 1_000_000;
    pub const MAX_IN_FLIGHT: u32 = crate::data::Pace::MAX_DEPTH;
    pub const MAX_FILES: u64 = 1_000_000_000;
    pub const MAX_RETRIES: u8 = 16;
    pub const MAX_TIMEOUT_S: f64 = 3600.0;
    /// As in the mounts of Linux.
    pub const CALL_BYTES: std::ops::RangeInclusive<u32> = 1 << 10..=1 << 20;
    pub const MAX_TARGETS: usize = 256;
    pub const MAX_USERS: u32 = 1_000_000;
    pub const MAX_OPEN_FILES: u32 = 1_000_000;

    /// The one that was named, or that another option implies.
    pub fn chosen_version(&self) -> Option<NfsVersion> {
        self.nfs_version.or(self.pnfs.then_some(NfsVersion::V4_1))
    }

    /// Other people's files are not held open, since that can keep SMB users out of them. One
    /// of many clients seldom meets a file again, and another may want to remove it.
    pub fn usual_open_files(&self) -> u32 {
        if self.existing.is_some() || self.clients.is_some() { 0 } else { 1024 }
    }

    /// Those of a timed load, if the user has fixed their number.
    pub fn load_connections(&self) -> Option<usize> {
        self.clients.or(self.connections)
    }

    /// The name of the flag that gives their number.
    pub fn connections_flag(&self) -> &'static str {
        if self.clients.is_some() { "clients" } else { "connections" }
    }

    /// This set-up with one target, whose URL overrides the options that it names.
    pub fn aimed_at(&self, arg: &TargetArg) -> Setup {
        Setup {
            target: Some(arg.target.clone()),
            targets: Vec::new(),
            nfs_port: arg.nfs_port.or(self.nfs_port),
            mount_port: arg.mount_port.or(self.mount_port),
            uid: arg.uid.or(self.uid),
            gid: arg.gid.or(self.gid),
            nfs_version: arg.nfs_version.or(self.nfs_version),
            ..self.clone()
        }
    }

    /// Each export's own set-up, with its name if there are several.
    pub fn by_export(&self) -> Vec<(Setup, Option<String>)> {
        if self.targets.is_empty() {
            return vec![(self.clone(), None)];
        }
        // One load speaks one version.
        let own = |arg| Setup { nfs_version: self.nfs_version, ..self.aimed_at(arg) };
        let name = |arg: &TargetArg| printable(arg.to_string().as_bytes());
        self.targets.iter().map(|arg| (own(arg), Some(name(arg)))).collect()
    }
}
