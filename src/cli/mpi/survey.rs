//! `check --hosts`: the launcher runs a check on each host in turn.
//!
//! Each host has a launch of its own, since one that lacks wbgen or MPI would end a joint launch
//! before any rank could say so.

use std::process::{Command, ExitStatus};

use super::launcher::Launcher;
use crate::cli::exit::Error;
use crate::cli::flags::HostFlags;
use crate::cli::hooks::{Hook, Limits};
use crate::cli::terminal::print;
use crate::data::{CheckItem, ClientFacts, Failure, Grade, Saved, Topic};
use crate::study::Halt;

const REACHED: &str = "wbgen-reached-this-host";
const LAUNCH_REMEDY: &str = "See that ssh logs in there without a password, and that the same MPI is \
                             installed under the same path.";
/// Of what a launcher prints when it fails, the first lines have the cause.
const QUOTED_LINES: usize = 2;

struct Survey<'a> {
    launcher: Launcher,
    limits: &'a Limits,
    /// For every rank: `--mpi-library`, if that was given.
    library: Vec<std::ffi::OsString>,
}

/// Adds what each host finds for the plan in `saved`.
pub fn check_hosts(
    flags: &HostFlags,
    saved: &mut Saved,
    limits: &Limits,
    is_quiet: bool,
) -> Result<(), Error> {
    let library = flags.mpi_library.iter().flat_map(|path| ["--mpi-library".into(), path.into()]);
    let survey = Survey { launcher: Launcher::find(flags)?, limits, library: library.collect() };
    let plan = serde_json::to_string(&saved.plan).expect("a plan is plain data");
    for host in &survey.launcher.hosts {
        if !is_quiet {
            print::stderr(&format!("checking {host}"));
        }
        let mut client = ClientFacts { host: host.clone(), ..ClientFacts::default() };
        let items = match survey.check(&mut client, &plan) {
            Ok(theirs) => {
                theirs
                    .calls
                    .iter()
                    .for_each(|(&op, calls)| *saved.calls.entry(op).or_default() += calls);
                saved.facts = saved.facts.take().or(theirs.facts);
                theirs.check
            }
            Err((topic, failure)) => vec![CheckItem::failed(topic, failure)?],
        };
        let named = |item: CheckItem| CheckItem { text: format!("{host}: {}", item.text), ..item };
        saved.check.extend(items.into_iter().map(named));
        saved.clients.push(client);
    }
    if saved.clients.iter().all(|client| client.mpi.is_some()) {
        saved.check.push(survey.join_all().or_else(|it| CheckItem::failed(Topic::Launch, it))?);
    }
    if saved.check.iter().all(|item| item.grade < Grade::Failed) {
        // The export takes any port, so nothing is missing.
        saved.check.retain(|item| item.topic != Topic::Ports);
    }
    Ok(())
}

impl Survey<'_> {
    fn run(&self, command: &mut Command) -> Result<(Hook, ExitStatus), Failure> {
        Hook::run_to_end("the launcher", command, self.limits).map_err(|halt| match halt {
            Halt::Failed(Failure::Cannot { cause, .. }) => Failure::new(cause, LAUNCH_REMEDY),
            _ => Failure::Interrupted,
        })
    }

    fn check(&self, client: &mut ClientFacts, plan: &str) -> Result<Saved, (Topic, Failure)> {
        let (host, wbgen) = ([client.host.clone()], &self.launcher.wbgen);
        let run = |command: &mut Command| self.run(command).map_err(|it| (Topic::Launch, it));
        let script = format!("echo {REACHED}; \"$0\" --version 2>&1; true");
        let (hook, _) = run(self.launcher.on(&host).args(["sh", "-c", &script]).arg(wbgen))?;
        let printed = hook.printed();
        let Some((_, answer)) = printed.split_once(REACHED) else {
            let cause = format!(
                "the launcher cannot start a program there: {}",
                cause_in(&hook.complaints())
            );
            return Err((Topic::Launch, Failure::new(cause, LAUNCH_REMEDY)));
        };
        client.build =
            answer.lines().find_map(|line| line.trim().strip_prefix("wbgen ")).map(String::from);
        if client.build.as_deref() != Some(Saved::BUILD) {
            let cause = match &client.build {
                Some(theirs) => format!("it has wbgen {theirs}, and this is {}", Saved::BUILD),
                None => format!("wbgen does not run there: {}", cause_in(answer)),
            };
            let remedy = format!("Copy it there: scp {0} {1}:{0}", wbgen.display(), client.host);
            return Err((Topic::Version, Failure::new(cause, remedy)));
        }
        let words = ["check", "--json", "-", "--launched-plan", plan];
        let (hook, _) = run(self.launcher.on(&host).arg(wbgen).args(words).args(&self.library))?;
        // A launcher may print lines of its own around the result.
        let printed = hook.printed();
        let json = &printed[printed.find('{').unwrap_or(0)..];
        let theirs = serde_json::Deserializer::from_str(json).into_iter::<Saved>().next();
        let Some(Ok(mut theirs)) = theirs else {
            let cause = format!("its check gave no result: {}", cause_in(&hook.complaints()));
            return Err((Topic::Launch, Failure::new(cause, "Run `wbgen check` on that host.")));
        };
        *client =
            ClientFacts { host: client.host.clone(), ..theirs.clients.pop().unwrap_or_default() };
        Ok(theirs)
    }

    /// Rank 0 prints its version only after it has heard from every other rank.
    fn join_all(&self) -> Result<CheckItem, Failure> {
        let Launcher { hosts, wbgen, .. } = &self.launcher;
        let remedy = "See that the hosts reach each other on all TCP ports, and that MPI picks the \
                      right interface.";
        let mut command = self.launcher.on(hosts);
        let (hook, status) =
            self.run(command.arg(wbgen).args(["--version", "--mpi"]).args(&self.library))?;
        if !status.success() || hook.printed().matches(Saved::BUILD).count() != 1 {
            let cause = format!("the ranks cannot join: {}", cause_in(&hook.complaints()));
            return Err(Failure::new(cause, remedy));
        }
        Ok(CheckItem::new(Topic::Launch, "the ranks on all hosts have joined"))
    }
}

fn cause_in(printed: &str) -> String {
    let lines = printed.lines().map(str::trim).filter(|line| line.contains(char::is_alphabetic));
    Vec::from_iter(lines.take(QUOTED_LINES)).join(" ")
}
