//! Today's workloads on real servers. Each module runs with its suite.

use wbgen::workload::Workload;

use crate::support::*;

const VERSIONS: [&str; 2] = ["3", "4.1"];

fn run(flags: &str) -> Ran {
    wbgen(&format!("{} --warmup 0 --timeout 60s {flags}", from_script("WBGEN_TARGET")))
}

#[track_caller]
fn flawless_run(flags: &str) -> Ran {
    repeat_if_disturbed(|| run(flags).if_flawless())
}

mod ganesha {
    use std::os::unix::fs::FileExt;

    use super::*;

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_later_run_names_one_flipped_bit_in_appended_data_and_counts_a_lost_file() {
        repeat_if_disturbed(|| {
            let outcome = flip_a_bit_and_lose_a_file();
            wbgen(&format!("clean {} --dir verified", from_script("WBGEN_TARGET")));
            outcome
        });
    }

    fn flip_a_bit_and_lose_a_file() -> Result<(), Disturbance> {
        let set = "--dir verified --verify --files 40 --file-size 300KiB --compression-ratio 2";
        for flags in ["--nfs-version 4.1", "--transport udp"] {
            run(&format!("{set} --mix mail {flags} --rate 1000 --duration 1s")).if_flawless()?;
        }
        let find = |test| sh(&format!("find \"$EXPORT_DIR\"/verified -name 'f0*' {test} | sort"));
        let grown = find("-size +300k");
        let path = grown.lines().next().unwrap();
        let file = std::fs::File::options().read(true).write(true).open(path).unwrap();
        let (mut byte, offset) = ([0], file.metadata().unwrap().len() - 1);
        file.read_exact_at(&mut byte, offset).unwrap();
        // Not to zero, which may be a hole there.
        file.write_all_at(&[byte[0] ^ if byte[0] == 4 { 8 } else { 4 }], offset).unwrap();
        let lost = find("").lines().find(|other| *other != path).map(String::from).unwrap();
        std::fs::remove_file(lost).unwrap();
        sh("ganesha-kill; ganesha-start");
        let sweep = "--mix mail --set ops=read --set read.order=shuffled --set read.size=1MiB";
        for (version, rewritten_files) in VERSIONS.into_iter().zip([1, 0]) {
            let load = format!("--nfs-version {version} --rate 160 --duration 500ms --cleanup");
            let ran = run(&format!("{set} {sweep} {load}"));
            every_call_succeeded_but(ran.trial(), ran.count("corrupt"))?;
            let found = &ran.trial()["verification"];
            let named = serde_json::json!([{
                "file": path, "offset": offset, "wrong_bytes": 1, "damage": "changed",
                "address": "127.0.0.1:2049",
            }]);
            assert_eq!(found["files_read"], 40);
            assert_eq!(found["corruptions"], named);
            assert_eq!(found["unchecked"]["rewritten_files"], rewritten_files);
            assert!(ran.count("corrupt") > 0 && ran.count("ok") > 70);
            assert_eq!(ran.trial()["verdict"], "invalid");
        }
        let ran = run(&format!("{set} --mix mail --rate 100 --duration 200ms"));
        assert!(ran.trial()["verification"]["unchecked"]["cut_bytes"].as_u64() > Some(10_000));
        Ok(())
    }
}

mod knfsd {
    use super::*;
    use crate::scripts::guest;

    #[test]
    #[ignore = "scripts/test runs it"]
    fn eda_training_and_checkpoints_keep_their_shares() {
        for name in ["eda", "ai-training", "checkpoint"] {
            let set = "--dir presets --files 100 --file-size 32KiB --io-size 8KiB --cleanup";
            let ran = flawless_run(&format!(
                "--mix {name} {set} --set arrival=on:900ms,off:100ms --rate 3000 --duration 1s"
            ));
            for (op, share) in Workload::preset(name).unwrap().ops {
                // A mix is kept to within a few calls, which are 0.1 point from 12,000 calls on.
                assert!((ran.ok(op.name()) as f64 - share * 3000.0).abs() < 12.0, "{name}: {op}");
            }
        }
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn each_user_owns_its_files_and_every_procedure_succeeds() {
        for version in VERSIONS {
            let load =
                format!("--mix {} --files 100 --rate 1000 --duration 500ms", every_procedure());
            flawless_run(&format!(
                "--dir users --users 5 --uid 2000 --nfs-version {version} {load}"
            ));
            let owners =
                guest("/usr/bin/find /srv/users -name 'f0*' -printf '%U\\n' | sort -u | xargs");
            assert_eq!(owners, "2000 2001 2002 2003 2004\n");
        }
        wbgen(&format!("clean {} --dir users --uid 2000", from_script("WBGEN_TARGET")));
        assert_eq!(guest("ls /srv | grep users"), "");
    }

    #[test]
    #[ignore = "scripts/test runs it"]
    fn a_read_only_export_is_loaded_as_far_as_it_may_be_read() {
        let made = guest(
            "mkdir /srv/kept; mount -t tmpfs tmpfs /srv/kept; cd /srv/kept; mkdir -p a/b shut other; \
             for n in $(seq 40); do seq $n >a/$n; seq $n >a/b/$n; done; \
             seq 9 >\"$(printf 'x\\377\\n%0250d' 0)\"; echo >shut/f; echo >secret; chmod 700 shut secret; \
             mount -t tmpfs tmpfs other; echo >other/f; \
             exportfs -i -o ro,fsid=77,no_subtree_check '*:/srv/kept'",
        );
        assert_eq!(made, "");
        let tree = || guest("/usr/bin/find /srv/kept -printf '%i %s %m %T@ %C@\\n' | sort");
        let before = tree();
        let load = "--existing . --mix getattr:1,lookup:1,read:1,readdirplus:1 --set popularity.files=flat";
        let runs = VERSIONS.map(|version| {
            let time = "--rate 1000 --duration 1s --warmup 0 --timeout 60s";
            flawless(&format!("192.0.2.2:/srv/kept --nfs-version {version} {load} {time}"))
        });
        let after = tree();
        guest("exportfs -u '*:/srv/kept'");
        for ran in runs {
            let existing = &ran.0["facts"]["existing"];
            assert_eq!([&existing["sampled_files"], &existing["found"]["unreadable"]], [81, 2]);
            let first = existing["first_unreadable"].as_str();
            assert!(matches!(first, Some("./shut" | "./secret")), "{first:?}");
        }
        assert_eq!(after, before);
    }
}
