//! `wbgen verify`: read back all that a journal says was acknowledged.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::{OutputFlags, PlanFlag, RequireFlag, ServerFlags, planning};
use crate::cli::saving::running_result::RunningResult;
use crate::cli::saving::{inputs, result_json};
use crate::cli::signals;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{Command, Failover, Failure, Plan, ReadBack, Saved, Setup};
use crate::rig;
use crate::workload::journal::Ledger;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen filer:/vol/a --rate 5k --duration 10m --verify --journal a.journal
  wbgen verify filer:/vol/a --journal a.journal

It changes nothing. Without a TARGET it reads the exports that the journal's run loaded.")]
pub struct Flags {
    /// What `failover`, or a load with --verify, has written
    #[arg(long, value_name = "FILE")]
    journal: PathBuf,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    require: RequireFlag,
    /// Save the result; - is standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
    #[command(flatten)]
    _plan: PlanFlag,
}

pub fn read_journal(path: &Path) -> Result<Ledger, Failure> {
    File::open(path).and_then(|file| Ledger::read(BufReader::new(file))).map_err(|error| {
        Failure::new(
            format!("cannot read the journal {}: {error}", path.display()),
            "Give the file that --journal has written, as it was written.",
        )
    })
}

impl Flags {
    /// What no flag says is as in the journal's run, if it holds for any client.
    fn setup(&self, of_run: Setup) -> Result<Setup, Error> {
        let settings = self.server.settings();
        let asked = self.server.draft(Plan::default(), &settings)?.plan.setup;
        let Setup { dir, uid, gid, auth, nfs_version, .. } = of_run.clone();
        let mut setup = Setup { dir, uid, gid, auth, nfs_version, ..Setup::default() };
        if asked.target.is_none() || asked.target == of_run.target && asked.targets.is_empty() {
            // A port for RDMA is of no use over another transport, nor the reverse.
            let is_alike = asked.transport.uses_sockets() == of_run.transport.uses_sockets();
            (setup.nfs_port, setup.mount_port) =
                (of_run.nfs_port.filter(|_| is_alike), of_run.mount_port);
            (setup.tls, setup.tls_at_once) = (of_run.tls, of_run.tls_at_once);
            (setup.tls_ca, setup.tls_name) = (of_run.tls_ca, of_run.tls_name);
            (setup.tls_cert, setup.tls_key) = (of_run.tls_cert, of_run.tls_key);
        }
        if asked.target.is_none() {
            (setup.target, setup.targets) = (of_run.target, of_run.targets);
        }
        if !asked.transport.carries_version_4() {
            setup.nfs_version = None;
        }
        let draft = self.server.draft(Plan { setup, ..Plan::default() }, &settings)?;
        draft.check_conflicts().map_err(Error::usage)?;
        planning::refuse_options_without_effect(&draft)?;
        Ok(planning::with_sound_targets(draft.plan)?.setup)
    }
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    inputs::protect(&flags.journal);
    let (saved, ledger) =
        (result_json::begin(Command::Verify, None, None), read_journal(&flags.journal)?);
    let mut setup = flags.setup(ledger.setup.clone().unwrap_or_default())?;
    let saved = Saved { plan: Some(Plan { setup: setup.clone(), ..Plan::default() }), ..saved };
    if setup.target.is_none() && !ledger.sets.is_empty() {
        // In a job, it is still there.
        let gone = "the journal's run loaded the built-in server, whose files went with it";
        let server = rig::built_in_server().ok_or_else(|| Error::usage(gone))?;
        setup.target = Some(rig::aim_at_built_in(&mut setup, server.address()));
    }
    let output = OutputFlags {
        require: flags.require,
        json: flags.json,
        quiet: flags.quiet,
        ..OutputFlags::default()
    };
    let display = Arc::new(ProgressDisplay::new(flags.quiet));
    let mut running = RunningResult::open(saved, &output, display.clone())?;
    let interrupt = signals::install(display.clone())?;
    let read = match ledger.sets.is_empty() {
        true => {
            Ok((ReadBack::of_unchecked(1, "the journal holds no file".into()), Default::default()))
        }
        false => rig::read_back(&setup, &ledger, display, interrupt),
    };
    let outcome = read.map(|(read_back, calls)| {
        running.add_calls(&calls);
        let lost_writes = Some(read_back.lost_writes);
        running.saved.failover = Some(Failover { lost_writes, ..Failover::default() });
        running.saved.read_back.insert(read_back).findings().is_empty()
    });
    running.close(outcome)
}
