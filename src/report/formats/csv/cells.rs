//! The cells that all rows have in common.

use crate::data::units::printable;

/// Keeps a spreadsheet from running text as a formula.
pub fn as_text(text: &str) -> String {
    let text = printable(text.as_bytes());
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

pub fn or_blank(value: Option<impl ToString>) -> String {
    value.map_or(String::new(), |value| value.to_string())
}
