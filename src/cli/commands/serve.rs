//! `wbgen serve`: the built-in server on its own.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::{NonZeroU16, NonZeroU32};
use std::sync::Arc;
use std::time::Duration;

use super::serve_tls::{Offer, TlsFlags};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::seed;
use crate::cli::signals;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::units::{parse_bytes, printable};
use crate::data::values::{self, CpuList};
use crate::data::{Failure, IoBackend, LayoutType};
use crate::proto::nfs4::layout::FILES_DENSE;
use crate::report::figures::{self, counted};
use crate::server::{
    self, Bypass, MAX_MIRRORS, MAX_OBJECTS, Options, Outage, Quota, Running, ServiceLaw,
    ServiceTime, Striping,
};
use crate::sys::core_claims::CoreClaims;
use crate::sys::cores;

const NFS_PORT: u16 = 2049;
const MAX_NODES: u64 = 256;
/// Their addresses must fit into the reply to GETDEVICEINFO.
const MAX_PNFS_NODES: usize = 32;
const MAX_QUOTA_CALLS: u64 = 1_000_000_000;
const SIGNAL_CHECK: Duration = Duration::from_millis(50);

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen serve --listen 127.0.0.1:20490
  wbgen serve --listen 0.0.0.0:2049 --cpus 0-3
  wbgen serve --service-time 200us --exponential   an M/M/1 queue of 5,000 calls/s
  wbgen serve --quota 1500/500ms --jukebox         a filer that throttles
  wbgen serve --nodes 4 --delay 20ms --calls-per-connection 128   a cluster
  wbgen serve --nodes 4 --pnfs flexfiles --mirrors 2   a pNFS cluster
  wbgen serve --outage 3s --lose 1s                a filer that lies, on SIGUSR1

It speaks NFSv3 over TCP and UDP, and 4.1 and 4.2 over TCP, all on one port.
It keeps names and sizes in memory, and data only with --keep-data.
Anyone who reaches it may change any file.")]
pub struct Flags {
    /// Where to listen, on TCP and UDP; port 0 takes a free one
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:2049", value_parser = address)]
    listen: SocketAddr,
    /// Pin a thread to each of these cores, like 2,4-7 [default: one thread, not pinned]
    #[arg(long, value_name = "LIST", value_parser = values::cpu_list)]
    cpus: Option<CpuList>,
    /// The most files and folders to hold [default: what fits in a third of the memory]
    #[arg(long, value_name = "N", value_parser = values::count::<u64>(1..=MAX_OBJECTS))]
    max_files: Option<u64>,
    /// Make calls queue, and spend this long on each
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    service_time: Option<Duration>,
    /// Draw service times from an exponential distribution with that mean
    #[arg(long, requires = "service_time")]
    exponential: bool,
    /// How many calls from the queue are served at once [default: 1]
    #[arg(long, value_name = "N", requires = "service_time")]
    servers: Option<NonZeroU16>,
    /// Seeds the service times [default: random]
    #[arg(long, value_name = "N", value_parser = seed, requires = "exponential")]
    seed: Option<u64>,
    /// Let in only N calls in each window of time, like 1500/500ms; the rest wait for the next
    #[arg(long, value_name = "N/D", value_parser = quota)]
    quota: Option<Quota>,
    /// Tell the calls beyond --quota to try later, with JUKEBOX or DELAY
    #[arg(long, requires = "quota")]
    jukebox: bool,
    /// Hold every reply this much longer; a list gives each node its own
    #[arg(long, value_name = "D,…", value_delimiter = ',', value_parser = values::span)]
    delay: Vec<Duration>,
    /// Work on only so many calls of a TCP connection at once
    #[arg(long, value_name = "N")]
    calls_per_connection: Option<NonZeroU32>,
    /// Serve the same files on N addresses from --listen up, each with its own queue
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::count::<usize>(1..=MAX_NODES))]
    nodes: usize,
    /// Hand out pNFS layouts of this type, striped over the nodes
    #[arg(long, value_name = "files|flexfiles", hide_possible_values = true)]
    pnfs: Option<LayoutType>,
    /// So much of a file lies on one node before the next [default: 1MiB]
    #[arg(long, value_name = "S", requires = "pnfs", value_parser = stripe_unit)]
    stripe_unit: Option<u32>,
    /// Pack the stripes of the files layout without holes
    #[arg(long, requires = "pnfs")]
    dense: bool,
    /// Keep so many copies under flexfiles, each on its share of the nodes [default: 1]
    #[arg(long, value_name = "N", requires = "pnfs", value_parser = values::count::<u32>(1..=MAX_MIRRORS.into()))]
    mirrors: Option<u32>,
    /// Keep the files' data too, in up to a third of the memory
    #[arg(long)]
    keep_data: bool,
    /// On each SIGUSR1, go down for this long and restart; implies --keep-data
    #[arg(long, value_name = "D", value_parser = values::positive_span)]
    outage: Option<Duration>,
    /// Serve this long after the signal, and lose all that was acknowledged meanwhile
    #[arg(long, value_name = "D", value_parser = values::positive_span, requires = "outage")]
    lose: Option<Duration>,
    /// After an outage, give version 4 a grace period of this length
    #[arg(long, value_name = "D", value_parser = values::span, requires = "outage")]
    grace: Option<Duration>,
    /// xdp answers UDP through AF_XDP; the others both mean ordinary sockets
    #[arg(long, value_name = "uring|epoll|xdp", hide_possible_values = true)]
    io: Option<IoBackend>,
    /// The network interface for --io xdp
    #[arg(long, value_name = "IF", required_if_eq("io", "xdp"), conflicts_with_all = ["service_time", "quota", "delay", "nodes", "outage"])]
    interface: Option<String>,
    #[command(flatten)]
    tls: TlsFlags,
}

/// Reads an address with its port, or either alone.
fn address(text: &str) -> Result<SocketAddr, String> {
    let text = text.trim().replacen("localhost", "127.0.0.1", 1);
    let port_alone = text.strip_prefix(':').unwrap_or(&text).parse::<u16>();
    let ip_alone = text.trim_matches(['[', ']']).parse::<IpAddr>();
    text.parse()
        .or(port_alone.map(|port| (Ipv4Addr::LOCALHOST, port).into()))
        .or(ip_alone.map(|ip| (ip, NFS_PORT).into()))
        .map_err(|_| "give an IP address and a port, like 127.0.0.1:2049 or [::1]:2049".into())
}

fn stripe_unit(text: &str) -> Result<u32, String> {
    let bytes = u32::try_from(parse_bytes(text)?).ok().filter(|&it| it > 0 && it % 64 == 0);
    bytes.ok_or("give a multiple of 64 bytes, below 4GiB".into())
}

fn quota(text: &str) -> Result<Quota, String> {
    let (calls, window) = text.split_once('/').ok_or("write it like 1500/500ms or 7k/1s")?;
    let calls = NonZeroU32::new(values::count::<u32>(1..=MAX_QUOTA_CALLS)(calls)?);
    let window = values::positive_span(if window == "s" { "1s" } else { window })?;
    Ok(Quota { calls: calls.unwrap_or(NonZeroU32::MIN), window, refuses_excess: false })
}

/// The address that is `steps` above `first`, if there is one.
fn address_above(first: IpAddr, steps: u32) -> Option<IpAddr> {
    Some(match first {
        IpAddr::V4(ip) => Ipv4Addr::from_bits(ip.to_bits().checked_add(steps)?).into(),
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits().checked_add(steps.into())?).into(),
    })
}

impl Flags {
    fn refuse_contradictions(&self) -> Result<(), Error> {
        refuse_if(
            self.io != Some(IoBackend::Xdp) && self.interface.is_some(),
            "--interface applies to --io xdp only",
        )?;
        refuse_if(
            self.delay.len() > 1 && self.delay.len() != self.nodes,
            "give --delay one time, or one for each of --nodes",
        )?;
        refuse_if(
            self.calls_per_connection.is_some()
                && self.service_time.is_none()
                && self.delay.iter().all(Duration::is_zero),
            "--calls-per-connection needs calls that take time; add --delay or --service-time",
        )?;
        refuse_if(
            self.cpus.as_ref().is_some_and(|cpus| cpus.0.len() < self.nodes),
            "give --cpus at least one core for each of --nodes",
        )?;
        refuse_if(
            self.dense && self.pnfs != Some(LayoutType::Files),
            "--dense needs --pnfs files",
        )?;
        refuse_if(
            self.mirrors.is_some_and(|it| {
                self.pnfs != Some(LayoutType::Flexfiles) || !self.nodes.is_multiple_of(it as usize)
            }),
            "--mirrors needs --pnfs flexfiles, and a multiple of that many --nodes",
        )?;
        let first = self.listen.ip();
        refuse_if(
            self.pnfs.is_some() && (first.is_unspecified() || self.nodes > MAX_PNFS_NODES),
            "layouts name the nodes, so give --listen an address of its own, and at most 32 --nodes",
        )?;
        refuse_if(
            self.nodes > 1
                && (first.is_unspecified()
                    || address_above(first, self.nodes as u32 - 1).is_none()),
            "with --nodes, give --listen the first node's own address, like 127.0.0.1:2049",
        )
    }

    fn options_by_node(&self) -> Vec<Options> {
        let usual = Options::default();
        let seed = self.seed.unwrap_or_else(rand::random);
        let cpus = self.cpus.iter().flat_map(|list| &list.0).copied();
        let ips = (0..).map_while(|steps| address_above(self.listen.ip(), steps));
        let options = |(node, ip): (usize, IpAddr)| {
            let mut listen = self.listen;
            listen.set_ip(ip);
            Options {
                listen,
                cpus: cpus.clone().skip(node).step_by(self.nodes).collect(),
                max_objects: self.max_files.unwrap_or(usual.max_objects),
                keeps_data: self.keep_data || self.outage.is_some(),
                service_time: self.service_time.map(|mean| ServiceTime {
                    mean,
                    law: if self.exponential { ServiceLaw::Exponential } else { ServiceLaw::Fixed },
                    servers: self.servers.unwrap_or(NonZeroU16::MIN),
                    seed: seed.wrapping_add(node as u64),
                }),
                quota: self.quota.map(|quota| Quota { refuses_excess: self.jukebox, ..quota }),
                delay: self.delay.get(node).or(self.delay.first()).copied().unwrap_or_default(),
                calls_per_connection: self.calls_per_connection,
                tls: None,
            }
        };
        ips.take(self.nodes).enumerate().map(options).collect()
    }
}

/// All listen on the port that the first one got.
fn spawn_nodes(nodes: &[Options]) -> Result<Vec<Running>, Failure> {
    let mut running: Vec<Running> = Vec::new();
    for (node, options) in (0..).zip(nodes) {
        require_cores(&options.cpus)?;
        let mut listen = options.listen;
        let spawned = match running.first() {
            None => server::spawn(options.clone()),
            Some(first) => {
                listen.set_port(first.address().port());
                first.spawn_node(node, Options { listen, ..options.clone() })
            }
        };
        running.push(spawned.map_err(|error| cannot_listen(listen, &error))?);
    }
    Ok(running)
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    flags.refuse_contradictions()?;
    let mut by_node = flags.options_by_node();
    let tls = flags.tls.offer(by_node.iter().map(|options| options.listen.ip()))?;
    by_node.iter_mut().for_each(|options| options.tls = tls.as_ref().map(|it| it.server.clone()));
    let interrupt = signals::install(Arc::new(ProgressDisplay::new(true)))?;
    let mut claims = CoreClaims::default();
    by_node.iter().for_each(|options| _ = claims.take(&options.cpus));
    let nodes = spawn_nodes(&by_node)?;
    let (running, options) = (&nodes[0], &by_node[0]);
    let bypass = flags.interface.map(|name| Bypass::attach(running, &name)).transpose()?;
    let addresses: Vec<SocketAddr> = nodes.iter().map(Running::address).collect();
    running.core().hand_out(flags.pnfs.map(|layout_type| {
        let usual = Striping::of_one(addresses[0]);
        Striping {
            layout_type,
            nodes: addresses.iter().map(|&address| vec![address]).collect(),
            unit_bytes: flags.stripe_unit.unwrap_or(usual.unit_bytes),
            mirrors: flags.mirrors.unwrap_or(usual.mirrors),
            flags: if flags.dense { FILES_DENSE } else { 0 },
            ..usual
        }
    }));
    if let Some(down) = flags.outage {
        let (filer, grace) = (running.filer(), flags.grace.unwrap_or_default());
        signals::on_each_sigusr1(move || filer.play(Outage { lost: flags.lose, down, grace }))?;
    }
    let for_tls = tls.as_ref().map(Offer::advice).unwrap_or_default();
    print::stdout(greeting(&addresses, options, flags.outage.is_some()) + &for_tls)?;
    if !options.listen.ip().is_loopback() {
        print::stderr("warning: anyone who can reach this address can use the server");
    }
    if let Some(bypass) = bypass {
        bypass.handicaps.iter().for_each(|handicap| print::stderr(&format!("note: {handicap}")));
        bypass.run(options.cpus.first().copied(), || interrupt.is_raised())?;
    }
    while !interrupt.is_raised() {
        std::thread::sleep(SIGNAL_CHECK);
    }
    let calls = running.core().calls().values().sum();
    print::stderr(&format!("served {}", counted(calls, "NFS call")));
    Ok(Exit::Valid)
}

fn require_cores(cpus: &[usize]) -> Result<(), Failure> {
    let allowed = cores::allowed();
    match cpus.iter().find(|&&cpu| allowed.iter().all(|core| core.id != cpu)) {
        None => Ok(()),
        Some(cpu) => Err(Failure::new(
            format!("this process may not run on core {cpu}"),
            "Give --cpus only cores that `taskset -cp $$` lists.",
        )),
    }
}

fn cannot_listen(address: SocketAddr, error: &io::Error) -> Failure {
    let remedy = match error.kind() {
        ErrorKind::AddrInUse => "Give --listen another port, or port 0 for any free one.",
        ErrorKind::PermissionDenied => "A port below 1024 needs root: give --listen a higher one.",
        ErrorKind::AddrNotAvailable => "Give --listen an address that `ip address` lists.",
        _ => "Check --listen, and the limits `ulimit -n` and `ulimit -u`.",
    };
    Failure::new(format!("cannot listen on {address}: {error}"), remedy)
}

fn greeting(addresses: &[SocketAddr], options: &Options, plays_outages: bool) -> String {
    let (address, port) = (addresses[0], addresses[0].port());
    let place = match address.ip().is_unspecified() {
        true => format!("{}:{port}", printable(rustix::system::uname().nodename().to_bytes())),
        false => address.to_string(),
    };
    let host = |address: &SocketAddr| match address.ip() {
        IpAddr::V4(ip) => ip.to_string(),
        IpAddr::V6(ip) => format!("[{ip}]"),
    };
    let (target, span) = match addresses {
        [_, .., last] => {
            let hosts = addresses.iter().map(host).collect::<Vec<_>>().join(",");
            (
                format!("'nfs://{hosts}:{port}/export?mountport={port}'"),
                format!("{address} to {last}"),
            )
        }
        _ => (format!("'nfs://{place}/export?mountport={port}'"), address.to_string()),
    };
    let limits = [
        options.service_time.map(|time| time.calls_per_s()),
        options.quota.map(|quota| quota.calls_per_s()),
    ];
    let advice = match limits.into_iter().flatten().reduce(f64::min) {
        _ if plays_outages => format!(
            "try it with: wbgen failover {target} --rate 2000 --files 2000 --inject 'kill -USR1 {}'",
            std::process::id()
        ),
        None if options.keeps_data => {
            format!("load it with: wbgen {target} --rate 2000 --files 2000 --verify")
        }
        None => format!("load it with: wbgen {target} --rate 12000 --fill sparse"),
        Some(calls_per_s) => format!(
            "it can serve {} calls/s\nfind that with: wbgen peak {target} --files 1000 --fill sparse",
            figures::rate(calls_per_s * addresses.len() as f64)
        ),
    };
    format!("listening on {span} (TCP and UDP; any path mounts)\n{advice}\n")
}

#[cfg(test)]
mod tests {
    use super::address;

    #[test]
    fn an_address_that_is_left_out_is_loopback() {
        for (text, meant) in [
            ("2050", "127.0.0.1:2050"),
            (":0", "127.0.0.1:0"),
            ("localhost:7", "127.0.0.1:7"),
            ("0.0.0.0", "0.0.0.0:2049"),
            ("[::1]", "[::1]:2049"),
            ("[::]:9", "[::]:9"),
        ] {
            assert_eq!(address(text).unwrap().to_string(), meant);
        }
        assert!(["", "filer:1", "1.2.3.4:65536"].iter().all(|text| address(text).is_err()));
    }
}
