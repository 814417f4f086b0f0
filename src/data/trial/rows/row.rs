//! A row as the rig lists it, and as the result holds it.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{Dimension, RankFacts, RankFigures, RowKey, rank_name};
use crate::data::{Counts, Summary, Timing};

/// What the rig knows about a row beside its calls. `None`: such a row has none of its own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RowFacts {
    pub connections: Option<usize>,
    pub files: Option<u64>,
    /// The share of its rank's calls that it is meant to get.
    pub share: Option<f64>,
    pub rank: Option<RankFacts>,
}

impl RowFacts {
    /// Takes the server of each connection.
    pub fn of_data_servers(servers: &[SocketAddr]) -> BTreeMap<RowKey, RowFacts> {
        let row = |own: &[SocketAddr]| {
            (
                RowKey::of_data_server(own[0]),
                RowFacts { connections: Some(own.len()), ..RowFacts::default() },
            )
        };
        servers.chunk_by(PartialEq::eq).map(row).collect()
    }

    /// Adds what another rank knows about the same row.
    pub fn merge(&mut self, other: RowFacts) {
        let RowFacts { connections, files, share, rank } = other;
        self.connections = self.connections.into_iter().chain(connections).reduce(|a, b| a + b);
        self.files = self.files.into_iter().chain(files).reduce(|a, b| a + b);
        self.share = self.share.or(share);
        self.rank = self.rank.take().or(rank);
    }
}

/// One row's calls in the measured window.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub key: RowKey,
    pub connections: Option<usize>,
    pub files: Option<u64>,
    /// Of the calls, as the user has set it.
    pub share: Option<f64>,
    pub counts: Counts,
    pub bytes: u64,
    pub achieved_rate: f64,
    pub latency_us: Summary,
    /// Only of a part, since a requirement may name any of its percentiles.
    pub histogram: Option<Timing>,
    /// An earlier release saved it without its bytes, and with only the mean and the maximum latency.
    pub is_partial: bool,
    pub trouble: Option<Trouble>,
    pub rank: Option<RankFigures>,
}

impl Row {
    /// Its name as the subject of a finding.
    pub fn subject(&self) -> String {
        let name = &self.key.name;
        self.rank.as_ref().map_or(name.to_string(), |rank| rank_name(name, &rank.facts.host))
    }
}

/// How a row stands out from the others of its dimension.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Trouble {
    /// Short in a table, which must fit 80 columns.
    #[strum(serialize = "limited")]
    GeneratorLimited,
    Saturated,
    Failing,
    Slow,
}

/// All rows of a trial, in the order of their dimensions.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rows(pub Vec<Row>);

impl Rows {
    pub fn of(&self, dimension: Dimension) -> &[Row] {
        let start = self.0.partition_point(|row| row.key.dimension < dimension);
        &self.0[start..self.0.partition_point(|row| row.key.dimension <= dimension)]
    }

    /// What every report shows. The row of a lone address would only repeat the trial's figures.
    pub fn by_dimension(&self) -> impl Iterator<Item = (Dimension, &[Row])> {
        let each = Dimension::ALL.iter().map(|&dimension| (dimension, self.of(dimension)));
        each.filter(|&(dimension, rows)| rows.len() > usize::from(dimension == Dimension::Address))
    }
}
