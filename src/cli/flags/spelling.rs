//! Guesses which name a slip of the keyboard was meant to be.

/// The most similar of `known`, if its similarity, from 0 to 1, is at least `least`.
pub fn nearest<'a>(
    typed: &str,
    known: impl Iterator<Item = &'a str>,
    least: f64,
) -> Option<&'a str> {
    let likeness = |name: &str| strsim::normalized_damerau_levenshtein(&plain(typed), &plain(name));
    known.filter(|name| likeness(name) >= least).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// A name as a flag spells it.
pub fn plain(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}
