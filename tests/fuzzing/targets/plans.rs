//! Plans and job files, up to the command lines that they stand for. No hook is run.

use wbgen::cli::{accepts_plan, steps_of};

use super::inputs::files_in;

pub fn seeds() -> Vec<Vec<u8>> {
    let comparison = b"targets = ['a:/x', 'nfs://b:/y']\nmargin = 5\nfail-on-regression = true\n";
    let mount = b"study = 'scale'\ntarget = 'a:/x /mnt nfs port=2049 0 0'\nset.tree.depth = 2\n";
    [
        files_in("tests/studies/samples/plans"),
        files_in("tests/cli/samples/jobs"),
        vec![comparison.into(), mount.into()],
    ]
    .concat()
}

pub fn check(input: &[u8]) {
    let verdicts = |bytes| {
        (["study", "compare"].map(|command| accepts_plan(command, bytes)), steps_of(bytes).ok())
    };
    let as_given = verdicts(input);
    // Other bytes may themselves look like UTF-16.
    if input.iter().all(|byte| matches!(byte, b'\n' | b' '..=b'~')) {
        let utf16: Vec<u8> = input.iter().flat_map(|&byte| [byte, 0]).collect();
        assert_eq!(verdicts(&utf16), as_given);
    }
}
