//! What a study varies.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Each factor's value in one sample.
pub type Levels = BTreeMap<String, String>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Factor {
    pub name: String,
    pub levels: Vec<String>,
}

/// The environment variable that hands the factor `name` to a hook.
pub fn factor_variable(name: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
    format!("WBGEN_FACTOR_{}", name.chars().map(plain).collect::<String>())
}
