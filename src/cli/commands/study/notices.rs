//! Each sample opens its own rig, which would say the same things again.

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use crate::rig::Notifier;

/// Passes a notice on unless it differs from an earlier one in its counts at most.
pub struct SaysOnce {
    notifier: Arc<dyn Notifier>,
    said: Mutex<HashSet<String>>,
}

impl SaysOnce {
    pub fn new(notifier: Arc<dyn Notifier>) -> SaysOnce {
        SaysOnce { notifier, said: Mutex::default() }
    }
}

impl Notifier for SaysOnce {
    fn notice(&self, text: &str) {
        let is_count = |word: &&str| word.chars().all(|c| c.is_ascii_digit() || c == ',');
        let gist = text.split(' ').filter(|word| !is_count(word)).collect();
        if self.said.lock().is_ok_and(|mut said| said.insert(gist)) {
            self.notifier.notice(text);
        }
    }

    fn begin_step(&self, what: &str, total: Option<u64>) {
        self.notifier.begin_step(what, total);
    }

    fn step_reached(&self, done: u64) {
        self.notifier.step_reached(done);
    }

    fn end_step(&self) {
        self.notifier.end_step();
    }
}
