//! The cases that hold on any real server.

use wbgen::data::Op;

use crate::support::*;

/// Makes each case a test of the module that it stands in, against what `$export` returns.
macro_rules! cases_for_any_server {
    ($export:ident) => {
        cases_for_any_server!(
            $export: every_procedure_succeeds,
            check_finds_every_procedure_and_leaves_nothing,
            a_second_run_reuses_the_files,
            clean_leaves_what_strangers_made
        );
    };
    ($export:ident: $($case:ident),+) => {$(
        #[test]
        #[ignore = "scripts/test runs it"]
        fn $case() {
            $export().$case();
        }
    )+};
}
pub(crate) use cases_for_any_server;

/// A real server, and a way to run commands in the folder that it exports.
pub struct Export {
    pub target: String,
    pub in_folder: fn(&str) -> String,
}

impl Export {
    pub fn attempt(&self, dir: &str, flags: &str) -> Result<Ran, Disturbance> {
        wbgen(&format!("{} --dir {dir} {LIGHT_LOAD} {flags}", self.target)).if_flawless()
    }

    /// A light load in which every call succeeds.
    #[track_caller]
    pub fn run(&self, dir: &str, flags: &str) -> Ran {
        repeat_if_disturbed(|| self.attempt(dir, flags))
    }

    pub fn every_procedure_succeeds(&self) {
        for transport in TRANSPORTS {
            let flags = format!("--transport {transport} --mix {} --cleanup", every_procedure());
            let ran = self.run("every", &flags);
            Op::NFS3.iter().for_each(|op| assert!(ran.ok(op.name()) > 30, "{op} over {transport}"));
            assert_eq!((self.in_folder)("find . -path './every*'"), "");
        }
    }

    pub fn check_finds_every_procedure_and_leaves_nothing(&self) {
        let words =
            format!("{} --dir probed --transport udp --mix {}", self.target, every_procedure());
        assert_eq!(check_then_run(&words), "");
        assert_eq!((self.in_folder)("find . -path './probed*'"), "");
    }

    pub fn a_second_run_reuses_the_files(&self) {
        let list = || {
            (self.in_folder)("/usr/bin/find again -type f -size +0 -printf '%i %s %p\\n' | sort")
        };
        let mix = "--mix getattr:1,read:1,lookup:1";
        // Never repeated, since only the very first run makes the files.
        let first = wbgen(&format!("{} --dir again {LIGHT_LOAD} {mix}", self.target)).calls();
        let files = list();
        let second = self.run("again", mix);
        assert!(first["create"] >= 200 && files.lines().count() > 100, "{first:?}");
        // The folder's lock and its marker may be written anew.
        let made = |op| second.calls().get(op).copied().unwrap_or(0);
        assert!(made("create") + made("write") < 10, "{:?}", second.calls());
        let after = list();
        assert!(files.lines().filter(|file| !after.contains(file)).count() <= 1, "{files}{after}");
    }

    pub fn clean_leaves_what_strangers_made(&self) {
        self.run("tidy", "--mix spec97");
        (self.in_folder)(
            "mkdir theirs; echo a >theirs/file; echo b >tidy/stray; ln -s ../theirs tidy/link",
        );
        wbgen(&format!("clean {} --dir tidy", self.target));
        assert_eq!((self.in_folder)("cat theirs/file tidy/stray tidy/link/file"), "a\nb\na\n");
        let left = (self.in_folder)("find tidy");
        assert!(left.lines().count() <= 4, "only the folder and its marker may stay too:\n{left}");

        (self.in_folder)("rm tidy/stray tidy/link");
        wbgen(&format!("clean {} --dir tidy", self.target));
        assert_eq!((self.in_folder)("find . -path './tidy*'"), "");

        assert_refused("", &format!("{} --dir theirs", self.target), &["theirs", "--dir"]);
        output("", &format!("clean {} --dir theirs", self.target));
        assert_eq!((self.in_folder)("find theirs"), "theirs\ntheirs/file\n");
    }
}
