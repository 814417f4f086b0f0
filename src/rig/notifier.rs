//! How the rig reaches its user without printing.

use std::sync::Arc;

/// Takes what the rig has to say while it sets up. Workers never call it.
pub trait Notifier: Send + Sync {
    fn notice(&self, text: &str);
    /// A long step begins, such as "building the file set". Its units are files.
    fn begin_step(&self, what: &str, total: Option<u64>);
    fn step_reached(&self, done: u64);
    fn end_step(&self);
}

/// For a rig that has no user to speak to.
pub struct Silent;

impl Notifier for Silent {
    fn notice(&self, _: &str) {}
    fn begin_step(&self, _: &str, _: Option<u64>) {}
    fn step_reached(&self, _: u64) {}
    fn end_step(&self) {}
}

/// Says which of several exports the news is about.
pub struct About {
    pub name: String,
    pub notifier: Arc<dyn Notifier>,
}

impl Notifier for About {
    fn notice(&self, text: &str) {
        self.notifier.notice(&format!("{}: {text}", self.name));
    }

    fn begin_step(&self, what: &str, total: Option<u64>) {
        self.notifier.begin_step(&format!("{}: {what}", self.name), total);
    }

    fn step_reached(&self, done: u64) {
        self.notifier.step_reached(done);
    }

    fn end_step(&self) {
        self.notifier.end_step();
    }
}
