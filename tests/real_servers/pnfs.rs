//! `--pnfs` on Ganesha's files layouts and the kernel's flexfiles, and Linux's client on wbgen's own.

use crate::capture::Capture;
use crate::export::cases_for_any_server;
use crate::scripts::guest;
use crate::support::*;

const LOAD: &str = "--pnfs --verify --rate 150 --duration 2s --warmup 0 --timeout 60s";

struct Cluster {
    target: &'static str,
    interface: &'static str,
    /// With the version that it speaks.
    data_server: (&'static str, u32),
    /// How many clients its servers know. Each layout belongs to one.
    clients: fn() -> usize,
}

impl Cluster {
    fn the_presets_are_verified_with_every_transfer_at_the_data_server(&self) {
        let sizes = ["", "--open-files 8", "--file-size 2MiB"];
        for (mix, flags) in ["spec97", "eda", "ai-training"].into_iter().zip(sizes) {
            let rate = if mix == "ai-training" { "rate 20" } else { "rate 150" };
            let load = format!(
                "{} --mix {mix} --files 30 {flags} --cleanup",
                LOAD.replace("rate 150", rate)
            );
            repeat_if_disturbed(|| {
                let capture = Capture::start(self.interface, self.data_server.0);
                let ran = wbgen(&format!("{} {load}", self.target)).if_flawless()?;
                assert_eq!((self.clients)(), 0, "{mix}");
                assert_eq!(ran.trial()["verification"]["corrupt_reads"], 0);
                assert!(ran.ok("read") > 10 && ran.count("direct_bytes") == ran.trial()["bytes"]);
                let calls = ran.calls();
                assert!(calls["layoutreturn"] > 0 && calls["getdeviceinfo"] <= 8, "{calls:?}");

                // wbgen's marker files go through the metadata server, and the set's data does not.
                let mut transfers = capture.transfers();
                let direct =
                    transfers.remove(&(self.data_server.0.into(), self.data_server.1)).unwrap();
                let others: u64 = transfers.values().sum();
                assert!(transfers.keys().all(|it| it.1 > 0) && others < 8, "{mix}: {transfers:?}");
                // tshark loses track of a few calls among large ones.
                let sent = calls["read"] + calls["write"];
                assert!(
                    (sent * 3 / 4..=sent).contains(&(direct + others)),
                    "{mix}: {direct} of {sent}"
                );
                Ok(())
            });
        }
    }

    fn what_went_to_the_data_server_is_there_for_a_client_without_pnfs(&self) {
        let set = format!("{} --files 20 --file-size 100KiB", self.target);
        flawless(&format!("{set} {LOAD} --mix read:1,write:3,commit:1"));
        let plain = LOAD.replace("--pnfs", "--nfs-version 4.1");
        let ran = flawless(&format!("{set} {plain} --mix read:3,write:1 --cleanup"));
        assert_eq!(ran.trial()["verification"]["unchecked"]["rewritten_files"], 0);
        assert!(ran.trial()["findings"].to_string().contains("pnfs-offered"));
    }
}

mod on_gluster {
    use super::*;

    fn cluster() -> Cluster {
        let clients =
            || sh("find /run/*ds/run/recovery/v4recov -type d -name '*(*'").lines().count();
        Cluster {
            target: "198.51.100.11:/data",
            interface: "lo",
            data_server: ("198.51.100.12", 4),
            clients,
        }
    }

    cases_for_any_server!(
        cluster: the_presets_are_verified_with_every_transfer_at_the_data_server,
        what_went_to_the_data_server_is_there_for_a_client_without_pnfs
    );
}

mod on_linux {
    use super::*;

    fn cluster() -> Cluster {
        let clients = || guest("ls /proc/fs/nfsd/clients").lines().count();
        Cluster {
            target: "198.51.100.2:/pnfs",
            interface: "tap0",
            data_server: ("198.51.100.2", 3),
            clients,
        }
    }

    cases_for_any_server!(
        cluster: the_presets_are_verified_with_every_transfer_at_the_data_server,
        what_went_to_the_data_server_is_there_for_a_client_without_pnfs
    );
}

mod linux_client {
    use wbgen::data::LayoutType::{Files, Flexfiles};
    use wbgen::proto::nfs4::layout::{FILES_COMMIT_THROUGH_MDS, FILES_DENSE};
    use wbgen::server::{self, Held, Options, Striping};

    use super::*;

    /// Linux reads what wbgen wrote, wipes it and writes it back. Then wbgen checks every block.
    #[test]
    #[ignore = "scripts/test runs it"]
    fn it_and_wbgen_agree_on_where_stripes_and_mirrors_lie() {
        for (layout_type, mirrors, flags) in [
            (Files, 1, 0),
            (Files, 1, FILES_DENSE | FILES_COMMIT_THROUGH_MDS),
            // Linux 6.1 takes no stripes under flexfiles.
            (Flexfiles, 4, 0),
        ] {
            let options = Options {
                listen: "192.0.2.1:0".parse().unwrap(),
                keeps_data: true,
                ..Options::default()
            };
            let first = server::spawn(options.clone()).unwrap();
            let others =
                Vec::from_iter((1..4).map(|node| first.spawn_node(node, options.clone()).unwrap()));
            let nodes = [&first].into_iter().chain(&others).map(|it| vec![it.address()]).collect();
            let (core, port) = (first.core(), first.address().port());
            core.hand_out(Some(Striping {
                layout_type,
                nodes,
                unit_bytes: 8192,
                mirrors,
                flags,
                segment_rounds: None,
            }));
            let set = format!(
                "192.0.2.1:/ --nfs-port {port} {LOAD} --files 8 --file-size 200KiB --io-size 20KiB \
                 --set popularity.files=flat"
            );
            flawless(&format!("{set} --mix read:1,write:3,commit:1"));

            let before = core.data_server_bytes();
            guest(&format!(
                "mkdir -p /run/m && mount -t nfs -o vers=4.1,port={port},soft,timeo=100 192.0.2.1:/ /run/m"
            ));
            let rewritten = guest(
                "for f in $(find /run/m -name 'f0*' -size +100k); do cp $f /run/copy && \
                 dd if=/dev/zero of=$f bs=1k count=200 conv=notrunc,fsync 2>/dev/null && \
                 dd if=/run/copy of=$f bs=1M conv=notrunc,fsync 2>/dev/null && echo done; done; umount /run/m",
            );
            assert_eq!(rewritten, "done\n".repeat(8), "{layout_type:?}");
            let moved = Vec::from_iter(
                core.data_server_bytes().iter().zip(before).map(|(now, before)| now - before),
            );
            let least_bytes = 8 * (200 << 10) * (1 + 2 * u64::from(mirrors));
            assert!(
                !moved.contains(&0) && moved.iter().sum::<u64>() >= least_bytes,
                "{layout_type:?}: {moved:?}"
            );

            let ran = flawless(&format!("{set} --mix read:20,write:1"));
            let found = &ran.trial()["verification"];
            assert_eq!(
                [
                    &found["corrupt_reads"],
                    &found["files_read"],
                    &found["unchecked"]["rewritten_files"]
                ],
                [0, 8, 0]
            );
            wait_until("the clients have gone", || core.census().now == Held::default());
        }
    }
}
