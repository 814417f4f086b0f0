//! What the report of a trial claims. A trial is `ok` only if each claim that it makes has been
//! checked against what was sent and answered.

use serde::{Deserialize, Serialize};

/// In the order in which their findings are listed, so that a cause comes before its effects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::VariantArray)]
#[serde(rename_all = "kebab-case")]
pub enum Claim {
    /// Calls were due, and the fate of each is known.
    Accounts,
    /// The calls had their files to act on.
    Files,
    /// READs were checked, and gave what had been written.
    Verified,
    /// The calls succeeded: all together, those of each operation, and those of each row.
    Successes,
    /// The server served each of the `--clients`.
    Clients,
    /// READs and WRITEs had the sizes that were asked for, and moved that much.
    Transfers,
    /// Stable WRITEs were answered as stable.
    Stability,
    /// Each operation had its share of the calls.
    Mix,
    /// The version, the transport and the credentials are those that were asked for.
    Protocol,
    /// The figures are the server's, and not the client's.
    Client,
    /// The server kept up with the rate, within the limits on latency.
    Rate,
    /// One that a later wbgen saved.
    #[serde(other)]
    Unknown,
}
