//! Version 4 servers that limit how files are opened, and files that are other people's.

use wbgen::data::{Op, Opcode};
use wbgen::proto::nfs4::Status;
use wbgen::server::Held;
use wbgen::testing::faulty_server::Faults;

use crate::support::*;
use crate::workloads::saved;

const BRIEF: &str = "--nfs-version 4.1 --rate 1000 --duration 500ms";

fn printed(filer: &Filer, flags: &str) -> String {
    let (_, out, err) = filer.spawn(&format!("{BRIEF} --warmup 0 {flags}")).end();
    (out + &err).split_whitespace().collect::<Vec<_>>().join(" ")
}

fn with_peoples_files() -> Filer {
    let filer = Filer::sound();
    filer.make("data", None);
    (0..200).for_each(|number| filer.make(&format!("data/{number}"), Some(4096)));
    filer
}

#[test]
fn a_build_keeps_few_files_open() {
    let filer = Filer::sound();
    saved(&filer, &format!("{BRIEF} --mix getattr:1 --files 5000 --file-size 4k"));
    let most = filer.0.core().census().most.opens;
    assert!(most < 600, "{most}");
}

#[test]
fn a_build_keeps_to_a_limit_on_open_files_and_a_load_names_it() {
    for status in [Status::RESOURCE, Status::NOSPC, Status::DELAY] {
        let filer = Filer::with(Faults { max_opens: Some((40, status)), ..Faults::default() });
        let load =
            "--mix read:1 --files 1000 --file-size 4k --set popularity.files=uniform --timeout 1s";
        let text = printed(&filer, load);
        assert!(text.contains("OPENs") && text.contains("lower --open-files"), "{text}");
        // In an open loop, a host that pauses would heap up more READs than may be open.
        let few_at_once = "--nfs-version 4.1 --rate max --depth 4 --duration 300ms";
        let result = saved(&filer, &format!("{few_at_once} {load} --open-files 0"));
        assert_eq!(result["trials"][0]["counts"]["failed"], 0);
        assert_eq!(filer.0.core().census().now, Held::default());
    }
}

#[test]
fn files_are_opened_by_name_where_no_handle_will_do() {
    for flags in ["--files 300 --file-size 4k --mix spec97", "--existing data --mix read:1"] {
        let filer = with_peoples_files();
        filer.set(Faults { no_open_by_handle: true, ..Faults::default() });
        let trial = &saved(&filer, &format!("{BRIEF} {flags} --open-files 0"))["trials"][0];
        assert_eq!(trial["counts"]["ok"], 500, "{}", trial["errors"]);
        assert!(trial["added"]["open"]["counts"]["ok"].as_u64().unwrap() > 20);
    }
}

#[test]
fn each_user_opens_and_closes_for_itself() {
    let filer = Filer::sound();
    let load = format!("{BRIEF} --users 5 --uid 100 --files 1 --file-size 4k");
    let trial = &saved(&filer, &format!("{load} --mix read:1"))["trials"][0];
    assert_eq!(trial["added"]["open"]["counts"]["ok"], 5);
    // The server refuses a CLOSE by another user than the one who opened the file.
    let trial = &saved(&filer, &format!("{load} --mix open:2,read:2,close:1"))["trials"][0];
    assert_eq!(trial["counts"]["ok"], 500, "{}", trial["errors"]);
    assert_eq!(filer.0.core().census().now, Held::default());
}

#[test]
fn peoples_files_are_open_only_while_they_are_read() {
    let filer = with_peoples_files();
    let trial = &saved(&filer, &format!("{BRIEF} --existing data --mix read:1"))["trials"][0];
    let closed = trial["added"]["close"]["counts"]["ok"].as_u64().unwrap_or(0);
    assert!(closed * 2 > filer.calls_seen(Op::Open), "{}", trial["added"]);
}

#[test]
fn a_file_whose_handle_has_expired_has_not_vanished() {
    let filer = with_peoples_files();
    let failing_operation = Some((Opcode::Read, Status::FHEXPIRED));
    filer.set(Faults { failing_operation, ..Faults::default() });
    let trial = &saved(&filer, &format!("{BRIEF} --existing data --mix read:1"))["trials"][0];
    assert_eq!([&trial["vanished_files"], &trial["errors"]["NFS4ERR_FHEXPIRED"]], [0, 500]);
    assert!(trial["reasons"].to_string().contains("handles expire"), "{}", trial["reasons"]);
}
