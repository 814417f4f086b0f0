//! Which export to use, and how to reach it.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::target::{port, set_once};
use super::{targets_file, values};
use crate::cli::exit::{Error, refuse_if};
use crate::data::{AuthFlavor, NfsVersion, Setup, StateidUse, TargetArg, Transport};

const TARGET_VARIABLE: &str = "WBGEN_TARGET";

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Server")]
pub struct ServerFlags {
    /// host:/export, a,b,c:/export, nfs://host/export or a mount point [env: WBGEN_TARGET]
    #[arg(help_heading = None::<&str>)]
    pub target: Vec<TargetArg>,
    /// Take targets from a file, one on a line. Several share the load equally
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub targets: Option<PathBuf>,
    /// 3, 4.1 or 4.2 [default: 3, or 4.1 if the server lacks 3]
    #[arg(long, value_name = "V")]
    pub nfs_version: Option<NfsVersion>,
    /// Under version 4: open files before they are read or written, or do without [default: open]
    #[arg(
        long,
        value_name = "open|anonymous",
        hide_possible_values = true,
        hide_short_help = true
    )]
    pub stateid: Option<StateidUse>,
    /// Under version 4: files that a worker keeps open when no call needs them [default: 1024]
    #[arg(long, value_name = "N", hide_short_help = true)]
    #[arg(value_parser = values::count::<u32>(0..=Setup::MAX_OPEN_FILES.into()))]
    pub open_files: Option<u32>,
    /// [default: tcp; udp with --io xdp]
    #[arg(long, value_name = "tcp|udp", hide_possible_values = true, ignore_case = true)]
    pub transport: Option<Transport>,
    /// Local addresses to connect from, in turn [default: by the route]
    #[arg(long, value_name = "ADDR,…", value_delimiter = ',', value_parser = source, hide_short_help = true)]
    pub source: Vec<IpAddr>,
    /// wbgen's folder on the export [default: wbgen]
    #[arg(long, value_name = "NAME", value_parser = values::folder, hide_short_help = true)]
    pub dir: Option<String>,
    /// The NFS port [default: from the portmapper]
    #[arg(long, value_name = "P", value_parser = port, hide_short_help = true)]
    pub nfs_port: Option<u16>,
    /// The MOUNT port [default: from the portmapper]
    #[arg(long, value_name = "P", value_parser = port, hide_short_help = true)]
    pub mount_port: Option<u16>,
    /// The user to act as [default: yours]
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub uid: Option<u32>,
    /// The group to act as [default: yours]
    #[arg(long, value_name = "N", hide_short_help = true)]
    pub gid: Option<u32>,
    /// AUTH_SYS or AUTH_NONE [default: as the export offers]
    #[arg(long, value_name = "sys|none", hide_possible_values = true, hide_short_help = true)]
    pub auth: Option<AuthFlavor>,
    /// Give a call up after this long [default: 10s]
    #[arg(long, value_name = "D", value_parser = timeout, hide_short_help = true)]
    pub timeout: Option<Duration>,
    /// Send a UDP call again this often within the timeout [default: 3]
    #[arg(long, value_name = "N", hide_short_help = true)]
    #[arg(value_parser = values::count::<u8>(0..=Setup::MAX_RETRIES.into()))]
    pub retries: Option<u8>,
}

impl ServerFlags {
    /// These flags' part of a set-up, with defaults for the rest.
    pub fn setup(&self) -> Result<Setup, Error> {
        self.setup_with(Transport::Tcp)
    }

    pub(super) fn setup_with(&self, usual_transport: Transport) -> Result<Setup, Error> {
        let usual = Setup::default();
        let mut setup = Setup {
            nfs_port: self.nfs_port,
            mount_port: self.mount_port,
            uid: self.uid,
            gid: self.gid,
            auth: self.auth,
            nfs_version: self.nfs_version,
            stateid: self.stateid,
            open_files: self.open_files,
            sources: self.source.clone(),
            transport: self.transport.unwrap_or(usual_transport),
            timeout_s: self.timeout.map_or(usual.timeout_s, |timeout| timeout.as_secs_f64()),
            retries: self.retries.unwrap_or(usual.retries),
            dir: self.dir.clone().unwrap_or(usual.dir),
            ..usual
        };
        match &self.all_targets()?[..] {
            [] => {}
            [one] => aim(&mut setup, one.clone()).map_err(Error::Usage)?,
            several => share_among(&mut setup, several).map_err(Error::Usage)?,
        }
        refuse_if(
            setup.target.is_none() && setup.nfs_port.or(setup.mount_port).is_some(),
            "--nfs-port and --mount-port need a TARGET; the built-in server picks its own port",
        )?;
        refuse_if(
            setup.auth == Some(AuthFlavor::None)
                && setup.by_export().iter().any(|(it, _)| it.uid.or(it.gid).is_some()),
            "--auth none sends no uid or gid; leave out one or the other",
        )?;
        refuse_if(
            self.retries.is_some_and(|retries| retries > 0) && setup.transport == Transport::Tcp,
            "--retries applies to UDP only; add --transport udp, or leave it out",
        )?;
        refuse_if(
            setup.nfs_version == Some(NfsVersion::V3)
                && (self.stateid.is_some() || self.open_files.is_some()),
            "--stateid and --open-files apply to version 4 only; give --nfs-version 4.1, or leave them out",
        )?;
        refuse_version_4_over_udp(&setup)?;
        Ok(setup)
    }

    fn all_targets(&self) -> Result<Vec<TargetArg>, Error> {
        let mut all = self.target.clone();
        if let Some(path) = &self.targets {
            all.extend(targets_file::read(path)?.into_iter().map(|(_, target)| target));
        }
        if all.is_empty() {
            all.extend(target_from_environment().transpose()?);
        }
        Ok(all)
    }
}

pub fn refuse_version_4_over_udp(setup: &Setup) -> Result<(), Error> {
    refuse_if(
        setup.transport == Transport::Udp
            && setup.nfs_version.and_then(NfsVersion::minor).is_some(),
        "NFS version 4 runs over TCP only; leave out --transport udp and --io xdp, or give \
         --nfs-version 3",
    )
}

fn share_among(setup: &mut Setup, targets: &[TargetArg]) -> Result<(), String> {
    if targets.len() > Setup::MAX_TARGETS {
        return Err(format!("one load takes up to {} targets", Setup::MAX_TARGETS));
    }
    let place = |arg: &TargetArg| {
        (arg.target.export.trim_end_matches('/').to_owned(), arg.nfs_port.or(setup.nfs_port))
    };
    for (at, arg) in targets.iter().enumerate() {
        // Only for its refusal of a URL that contradicts a flag.
        aim(&mut setup.clone(), arg.clone())?;
        let shares_a_host =
            |other: &TargetArg| other.target.hosts.iter().any(|it| arg.target.hosts.contains(it));
        if targets[..at].iter().any(|other| shares_a_host(other) && place(other) == place(arg)) {
            return Err(format!("the export {:?} is given twice; keep one", arg.to_string()));
        }
    }
    for version in targets.iter().filter_map(|arg| arg.nfs_version) {
        set_once(&mut setup.nfs_version, version, "NFS version")?;
    }
    (setup.target, setup.targets) = (Some(targets[0].target.clone()), targets.into());
    Ok(())
}

fn target_from_environment() -> Option<Result<TargetArg, Error>> {
    let text = std::env::var_os(TARGET_VARIABLE).filter(|text| !text.is_empty())?;
    let target = text.to_str().ok_or("it is not UTF-8".to_string()).and_then(str::parse);
    Some(target.map_err(|why| Error::Usage(format!("{TARGET_VARIABLE} holds {text:?}: {why}"))))
}

pub fn aim(setup: &mut Setup, arg: TargetArg) -> Result<(), String> {
    setup.target = Some(arg.target);
    arg.nfs_port.map_or(Ok(()), |port| set_once(&mut setup.nfs_port, port, "NFS port"))?;
    arg.mount_port.map_or(Ok(()), |port| set_once(&mut setup.mount_port, port, "MOUNT port"))?;
    arg.nfs_version.map_or(Ok(()), |it| set_once(&mut setup.nfs_version, it, "NFS version"))?;
    arg.uid.map_or(Ok(()), |uid| set_once(&mut setup.uid, uid, "uid"))?;
    arg.gid.map_or(Ok(()), |gid| set_once(&mut setup.gid, gid, "gid"))
}

fn source(text: &str) -> Result<IpAddr, String> {
    let address = text.trim().trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let address = address.filter(|address| !address.is_unspecified() && !address.is_multicast());
    address.ok_or("give IP addresses of this machine, like 192.0.2.1,192.0.2.2".into())
}

fn timeout(text: &str) -> Result<Duration, String> {
    let timeout = values::span(text)?;
    let is_allowed = (0.001..=Setup::MAX_TIMEOUT_S).contains(&timeout.as_secs_f64());
    is_allowed.then_some(timeout).ok_or("give 1ms to 1h".into())
}
