//! Which of a file's counts the user wants.

use super::Imported;
use crate::data::Failure;

/// Written `NAME`, `NAME@v4` or `@v4`.
#[derive(Clone, Copy, Default)]
pub struct Pick<'a> {
    pub name: Option<&'a str>,
    /// 3 or 4. Counters do not tell the minor versions apart.
    pub version: Option<u8>,
}

impl Pick<'_> {
    pub fn parse(text: &str) -> Pick<'_> {
        let (name, version) = match text.rsplit_once('@') {
            Some((name, "v3")) => (name, 3),
            Some((name, "v4")) => (name, 4),
            _ => return Pick { name: Some(text), version: None },
        };
        Pick { name: Some(name).filter(|name| !name.is_empty()), version: Some(version) }
    }
}

impl Imported {
    /// The `pick` for [`Imported::from_file`] that also asks for this major version.
    pub fn pick_of_version(pick: Option<&str>, version: u8) -> String {
        let name = pick.and_then(|pick| Pick::parse(pick).name);
        format!("{}@v{version}", name.unwrap_or_default())
    }
}

/// For a file that has no calls of the version that is wanted, but some of this one.
pub fn only_version(version: u8) -> Failure {
    let cause = format!("it counts only NFSv{version} calls");
    match version {
        3 | 4 => Failure::new(cause, "Ask for that version, or for none."),
        _ => Failure::new(
            cause + ", and wbgen speaks versions 3 and 4",
            "Take the counters while clients mount with one of those, or write the weights yourself.",
        ),
    }
}

pub fn left_out_note(taken: u8, other: u8) -> String {
    let note = format!("only NFSv{taken} calls count; those of NFSv{other} are left out");
    match other {
        4 => note + "; `mix import --nfs-version 4.1` takes those instead",
        _ => note,
    }
}
