//! Cuts text that need not be UTF-8, as an export's path need not.

pub fn split_once<'a>(bytes: &'a [u8], mark: &str) -> Option<(&'a [u8], &'a [u8])> {
    let at = bytes.windows(mark.len()).position(|part| part == mark.as_bytes())?;
    Some((&bytes[..at], &bytes[at + mark.len()..]))
}

pub fn rsplit_once<'a>(bytes: &'a [u8], mark: &str) -> Option<(&'a [u8], &'a [u8])> {
    let at = bytes.windows(mark.len()).rposition(|part| part == mark.as_bytes())?;
    Some((&bytes[..at], &bytes[at + mark.len()..]))
}

pub fn replace(mut bytes: &[u8], old: &str, new: &str) -> Vec<u8> {
    let mut replaced = Vec::new();
    while let Some((before, after)) = split_once(bytes, old) {
        replaced.extend(before.iter().chain(new.as_bytes()));
        bytes = after;
    }
    [&replaced, bytes].concat()
}

/// Without the characters at either end that are `is_cut`. A byte that is not UTF-8 stays.
pub fn trim(bytes: &[u8], is_cut: fn(char) -> bool) -> &[u8] {
    let first = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
    let bytes = &bytes[first.len() - first.trim_start_matches(is_cut).len()..];
    let last = bytes.utf8_chunks().last().filter(|chunk| chunk.invalid().is_empty());
    let last = last.map_or("", |chunk| chunk.valid());
    &bytes[..bytes.len() - (last.len() - last.trim_end_matches(is_cut).len())]
}
