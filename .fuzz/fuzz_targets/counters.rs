//! Every system's counters. Neither letter case nor a mail's quotation may change a count.
#![no_main]

use wbgen::workload::{Imported, Input};
use wbgen_fuzz::{files_in, sow};

libfuzzer_sys::fuzz_target!(
    init: sow("counters", files_in("tests/workloads/samples")),
    |input: &[u8]| check(input)
);

fn check(bytes: &[u8]) {
    let Some(clean) = counts_of(bytes) else { return };
    assert!(clean.values().any(|&count| count > 0));
    let input = Input { name: "in", bytes };
    assert!(Imported::from_file(input, Some(input), None).is_err());
    let is_plain = |byte: &u8| matches!(byte, b'\t' | b'\n' | b' '..=b'~') && *byte != b'>';
    if bytes.iter().all(is_plain) {
        let lines = bytes.split_inclusive(|&byte| byte == b'\n');
        let quoted: Vec<u8> = lines.flat_map(|line| [b"> ", line].concat()).collect();
        let upper = bytes.to_ascii_uppercase();
        for other in [&quoted, &upper].map(|bytes| counts_of(bytes)) {
            assert!(other.is_none_or(|other| other == clean));
        }
    }
}

fn counts_of(bytes: &[u8]) -> Option<wbgen::data::PerOp<u64>> {
    Imported::from_file(Input { name: "in", bytes }, None, None).ok()?.counts
}
