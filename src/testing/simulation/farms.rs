//! What `--clients` adds to a story and to a trial.

use super::Client;
use crate::data::Transport;
use crate::testing::dice::Dice;

/// The seeds from here on have farms. In stories, the odd ones speak version 4.
pub const FIRST_FARM_SEED: u64 = 6_000_000_000;

impl Dice {
    pub(super) fn make_farm(&mut self, client: &mut Client, sizes: &[usize]) {
        (client.is_farm, client.transport) = (true, Transport::UNIVERSAL);
        client.connections_per_worker = self.one_of(sizes);
    }
}
