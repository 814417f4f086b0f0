//! Guesses which name a slip of the keyboard was meant to be.

use strsim::{jaro_winkler, normalized_damerau_levenshtein};

/// Comparing takes time in proportion to both lengths.
const MAX_TYPED_CHARS: usize = 256;

/// A name as a flag spells it.
pub fn plain(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}

/// `known`, with those first that are most like `typed`. Each comes with the share of its letters
/// that need no edit.
pub fn by_likeness<'a>(
    typed: &str,
    known: impl IntoIterator<Item = &'a str>,
) -> Vec<(&'a str, f64)> {
    let typed = plain(&typed.chars().take(MAX_TYPED_CHARS).collect::<String>());
    let rate = |name: &'a str| {
        let unedited = normalized_damerau_levenshtein(&typed, &plain(name));
        // The second measure favours a name that begins alike.
        (name, unedited, unedited + jaro_winkler(&typed, &plain(name)))
    };
    let mut rated: Vec<_> = known.into_iter().map(rate).collect();
    rated.sort_by(|a, b| a.2.total_cmp(&b.2));
    rated.into_iter().rev().map(|(name, unedited, _)| (name, unedited)).collect()
}

/// The one of `known` that is most like `typed`, among those in which the share `least_unedited` of
/// the letters needs no edit.
pub fn nearest<'a>(
    typed: &str,
    known: impl IntoIterator<Item = &'a str>,
    least_unedited: f64,
) -> Option<&'a str> {
    let mut rated = by_likeness(typed, known).into_iter();
    rated.find(|&(_, unedited)| unedited >= least_unedited).map(|(name, _)| name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slip_is_found_whatever_its_case_and_a_far_word_only_without_a_bound() {
        let known = ["threads", "nfs-port", "nfs-version"];
        assert_eq!(nearest("NFS_PROT", known, 0.75), Some("nfs-port"));
        assert_eq!(nearest("nfs-v", known, 0.75), None);
        assert_eq!(nearest("nfs-vers", known, 0.0), Some("nfs-version"));
        assert_eq!(nearest("a", [], 0.0), None);
    }
}
