//! `wbgen clean` and `--cleanup` treat several exports alike.

use wbgen::data::Op;
use wbgen::proto::nfs3::Status;

use crate::support::*;

const RUN: &str =
    "run --mix getattr --files 9 --rate 100 --duration 200ms --warmup 0 --timeout 30s";

/// What the command says, with single spaces.
fn said(command: &str, filers: &[Filer], codes: &[i32]) -> String {
    let targets: Vec<String> = filers.iter().map(|filer| filer.0.target()).collect();
    let (code, out, err) = Running::start(&format!("{command} {}", targets.join(" "))).end();
    assert!(codes.contains(&code.unwrap()), "{code:?}: {err}");
    format!("{out} {err}").split_whitespace().collect::<Vec<_>>().join(" ")
}

#[test]
fn each_export_that_cannot_be_cleaned_is_named_and_the_others_are_emptied() {
    for command in ["clean", &format!("{RUN} --cleanup")] {
        let filers = [Filer::sound(), Filer::sound(), Filer::sound()];
        said(RUN, &filers, &[0, 3]);
        filers[..2].iter().for_each(|filer| filer.set(failing(Op::Rmdir, Status::ROFS)));
        let text = said(command, &filers, &[1]);
        for filer in &filers[..2] {
            assert!(text.contains(&format!("nfs://{}/export: ", filer.0.address())), "{text}");
        }
        assert!(text.contains("1 of 3 exports are cleaned"), "{text}");
        assert!(filers[2].paths().is_empty());
    }
}

#[test]
fn each_export_gets_its_own_line() {
    for command in ["clean", &format!("{RUN} --cleanup")] {
        let filers = [Filer::sound(), Filer::sound()];
        said(RUN, &filers, &[0, 3]);
        let text = said(command, &filers, &[0, 3]);
        for filer in &filers {
            assert!(
                text.contains(&format!("from wbgen on nfs://{}/", filer.0.address())),
                "{text}"
            );
        }
    }
}
