//! Which exports to use, and how to reach them.

use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::byte_text::trim;
use super::options::ConnectionFlags;
use super::target::{self, set_once};
use super::{mount_options, targets_file};
use crate::cli::exit::Error;
use crate::cli::saving::inputs;
use crate::data::units::printable;
use crate::data::{Draft, Plan, PlanOption, Settings, Setup, TargetArg};

const TARGET_VARIABLE: &str = "WBGEN_TARGET";

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Server")]
pub struct ServerFlags {
    /// host:/export, a,b,c:/export, nfs://host/export or a mount point [env: WBGEN_TARGET]
    #[arg(help_heading = None::<&str>, value_parser = target::value_parser())]
    pub target: Vec<TargetArg>,
    /// Take targets from a file, one on a line. Several share the load equally
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub targets: Option<PathBuf>,
    #[command(flatten)]
    connection: ConnectionFlags,
}

impl ServerFlags {
    pub fn settings(&self) -> Settings {
        self.connection.0.clone()
    }

    /// Gives `start` these targets, and all the `settings` of the command.
    pub fn draft(&self, start: Plan, settings: &Settings) -> Result<Draft, Error> {
        let mut draft = Draft { plan: start, ..Draft::default() };
        draft.apply(settings).map_err(Error::Usage)?;
        let Setup { tls_ca, tls_cert, tls_key, .. } = &draft.plan.setup;
        [tls_ca, tls_cert, tls_key]
            .into_iter()
            .flatten()
            .for_each(|it| inputs::protect(it.as_ref()));
        aim(&mut draft, &self.all_targets()?).map_err(Error::Usage)?;
        Ok(draft)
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

/// Gives the draft its targets. A URL may not contradict a flag.
pub fn aim(draft: &mut Draft, targets: &[TargetArg]) -> Result<(), String> {
    if targets.len() > Setup::MAX_TARGETS {
        return Err(format!("one load takes up to {} targets", Setup::MAX_TARGETS));
    }
    let changed: Vec<_> = targets.iter().flat_map(|arg| changed_by(arg, &draft.plan)).collect();
    if let Some(PlanOption { name, .. }) = changed.iter().find(|it| draft.given.has(it.name)) {
        return Err(format!(
            "--{name} is given twice, here and in a target, with different values; keep one"
        ));
    }
    match targets {
        [] => {}
        [one] => draft.plan.setup = draft.plan.setup.aimed_at(one),
        several => share_among(&mut draft.plan.setup, several)?,
    }
    changed.into_iter().for_each(|option| draft.count_as_given(option));
    mount_options::follow(draft, targets);
    Ok(())
}

/// Replaces the draft's targets, as a factor does. Its URL overrides the flags.
pub fn aim_anew(draft: &mut Draft, target: &TargetArg) {
    let changed = changed_by(target, &draft.plan);
    draft.plan.setup = draft.plan.setup.aimed_at(target);
    changed.into_iter().for_each(|option| draft.count_as_given(option));
    mount_options::follow(draft, std::slice::from_ref(target));
}

/// The options to which a target's URL gives other values.
fn changed_by(target: &TargetArg, plan: &Plan) -> Vec<&'static PlanOption> {
    plan.differences(&Plan { setup: plan.setup.aimed_at(target), ..plan.clone() }).collect()
}

fn share_among(setup: &mut Setup, targets: &[TargetArg]) -> Result<(), String> {
    let place = |arg: &TargetArg| {
        let path = trim(arg.target.export.as_bytes(), |c| c == '/');
        (path.to_owned(), arg.nfs_port.or(setup.nfs_port))
    };
    for (at, arg) in targets.iter().enumerate() {
        let shares_a_host =
            |other: &TargetArg| other.target.hosts.iter().any(|it| arg.target.hosts.contains(it));
        if targets[..at].iter().any(|other| shares_a_host(other) && place(other) == place(arg)) {
            let name = printable(arg.to_string().as_bytes());
            return Err(format!("the export \"{name}\" is given twice; keep one"));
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
    let target = target::parse(text.as_bytes());
    Some(target.map_err(|why| Error::Usage(format!("{TARGET_VARIABLE} holds {text:?}: {why}"))))
}
