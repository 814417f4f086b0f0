//! Every system's counters, of either version. Neither letter case nor a mail's quotation may
//! change a count.

use wbgen::data::{Op, PerOp};
use wbgen::workload::{Imported, Input};

use super::inputs::files_in;

pub fn seeds() -> Vec<Vec<u8>> {
    files_in("tests/workloads/samples")
}

pub fn check(input: &[u8]) {
    [None, Some("@v4"), Some("client@v4")].into_iter().for_each(|pick| check_pick(input, pick));
}

fn check_pick(bytes: &[u8], pick: Option<&str>) {
    let Some(clean) = counts_of(bytes, pick) else { return };
    assert!(clean.values().any(|&count| count > 0));
    assert_eq!(clean[Op::Session], 0);
    let input = Input { name: "in", bytes };
    assert!(Imported::from_file(input, Some(input), pick).is_err());
    let is_plain = |byte: &u8| matches!(byte, b'\t' | b'\n' | b' '..=b'~') && *byte != b'>';
    if bytes.iter().all(is_plain) {
        let lines = bytes.split_inclusive(|&byte| byte == b'\n');
        let quoted: Vec<u8> = lines.flat_map(|line| [b"> ", line].concat()).collect();
        let upper = bytes.to_ascii_uppercase();
        for other in [&quoted, &upper].map(|bytes| counts_of(bytes, pick)) {
            assert!(other.is_none_or(|other| other == clean));
        }
    }
}

fn counts_of(bytes: &[u8], pick: Option<&str>) -> Option<PerOp<u64>> {
    Imported::from_file(Input { name: "in", bytes }, None, pick).ok()?.counts
}
