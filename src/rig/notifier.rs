//! How the rig reaches its user without printing.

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
