//! Following the advice in wbgen's messages, as a user would.

/// The flags that end a remedy, after its last "add".
#[track_caller]
pub fn flags_in(advice: &str) -> String {
    let advice = advice.split_whitespace().collect::<Vec<_>>().join(" ");
    let at = advice.to_ascii_lowercase().rfind("add --").unwrap_or_else(|| panic!("{advice}"));
    advice[at + "add ".len()..].into()
}
