//! Rows in a saved trial: a list for each dimension, under the keys that scripts rely on.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::{Map, Value, json};

use super::{Dimension, RankFigures, Row, RowKey, RowName, Rows, Trouble};
use crate::data::{Counts, Summary, Timing};

/// The keys that all dimensions have in common.
#[derive(Serialize, Deserialize)]
struct CommonKeys {
    #[serde(skip_serializing_if = "Option::is_none")]
    connections: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    files: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    share: Option<f64>,
    counts: Counts,
    #[serde(skip_serializing_if = "Option::is_none")]
    bytes: Option<u64>,
    achieved_rate: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    latency_us: Option<Summary>,
    #[serde(skip_serializing_if = "Option::is_none")]
    histogram: Option<Timing>,
    trouble: Option<Trouble>,
}

/// A rank's row repeats `latency_us` and `trouble` in these keys, which were released first.
#[derive(Serialize, Deserialize)]
struct FirstRankKeys {
    mean_latency_us: f64,
    max_latency_us: f64,
    generator_limited: bool,
    straggler: bool,
}

fn to_json(row: &Row) -> Value {
    let &Row { connections, files, share, counts, achieved_rate, trouble, .. } = row;
    let (bytes, latency_us) = (!row.is_partial).then_some((row.bytes, row.latency_us)).unzip();
    let histogram = row.histogram.clone();
    let common = CommonKeys {
        connections,
        files,
        share,
        counts,
        bytes,
        achieved_rate,
        latency_us,
        histogram,
        trouble,
    };
    let name = match &row.key.name {
        RowName::Number(number) => json!(number),
        name => json!(name.to_string()),
    };
    let mut objects = vec![json!({ row.key.dimension.traits().name_key: name }), json!(common)];
    if let Some(rank) = &row.rank {
        let first_keys = FirstRankKeys {
            mean_latency_us: row.latency_us.mean,
            max_latency_us: row.latency_us.max,
            generator_limited: trouble == Some(Trouble::GeneratorLimited),
            straggler: matches!(trouble, Some(Trouble::Saturated | Trouble::Slow)),
        };
        objects.extend([json!(rank), json!(first_keys)]);
    }
    Value::Object(objects.iter().filter_map(Value::as_object).flat_map(Map::clone).collect())
}

fn from_json(dimension: Dimension, position: usize, saved: &Value) -> serde_json::Result<Row> {
    let name_key = dimension.traits().name_key;
    let name = match saved.get(name_key).ok_or_else(|| de::Error::missing_field(name_key))? {
        Value::String(text) => {
            text.parse().map_or_else(|_| RowName::Listed(position, text.clone()), RowName::Address)
        }
        number => RowName::Number(usize::deserialize(number)?),
    };
    let CommonKeys {
        connections,
        files,
        share,
        counts,
        bytes,
        achieved_rate,
        latency_us,
        histogram,
        trouble,
    } = CommonKeys::deserialize(saved)?;
    let mut row = Row {
        key: RowKey { dimension, name },
        connections,
        files,
        share,
        counts,
        bytes: bytes.unwrap_or(0),
        achieved_rate,
        latency_us: latency_us.unwrap_or_default(),
        histogram,
        is_partial: bytes.is_none() || latency_us.is_none(),
        trouble,
        rank: None,
    };
    if dimension == Dimension::Rank {
        let first_keys = FirstRankKeys::deserialize(saved)?;
        row.rank = Some(RankFigures::deserialize(saved)?);
        row.latency_us.mean = first_keys.mean_latency_us;
        row.latency_us.max = first_keys.max_latency_us;
        row.trouble = trouble
            .or(first_keys.generator_limited.then_some(Trouble::GeneratorLimited))
            .or(first_keys.straggler.then_some(Trouble::Slow));
    } else if row.is_partial {
        return Err(de::Error::custom("a row lacks its `bytes` or its `latency_us`"));
    }
    Ok(row)
}

/// For `#[serde(flatten)]`.
impl Serialize for Rows {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        let is_saved = |&&it: &&Dimension| it == Dimension::Address || !self.of(it).is_empty();
        out.collect_map(Dimension::ALL.iter().filter(is_saved).map(|&dimension| {
            (dimension.traits().plural, Value::from_iter(self.of(dimension).iter().map(to_json)))
        }))
    }
}

impl<'de> Deserialize<'de> for Rows {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Rows, D::Error> {
        from_trial(Map::deserialize(input)?).map_err(de::Error::custom)
    }
}

fn from_trial(mut trial: Map<String, Value>) -> serde_json::Result<Rows> {
    let mut rows = Vec::new();
    for &dimension in Dimension::ALL {
        let Some(list) = trial.remove(dimension.traits().plural) else { continue };
        for (position, saved) in Vec::<Value>::deserialize(list)?.iter().enumerate() {
            rows.push(from_json(dimension, position, saved)?);
        }
    }
    Ok(Rows(rows))
}
