//! Waiting for a condition, with patience enough for a loaded machine.

use std::time::{Duration, Instant};

const PATIENCE: Duration = Duration::from_secs(100);

#[track_caller]
pub fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
