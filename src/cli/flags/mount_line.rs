//! Lines that describe a mount: those of `/etc/fstab`, of `/proc/self/mounts` and of `mount`.

use std::path::{Path, PathBuf};

use crate::data::NfsVersion;
use crate::data::units::printable;

#[derive(Debug, PartialEq)]
pub struct MountLine<'a> {
    /// For NFS, `host:/export`.
    pub source: String,
    pub point: PathBuf,
    kind: &'a str,
    options: &'a str,
}

impl<'a> MountLine<'a> {
    pub fn parse(line: &'a str) -> Option<MountLine<'a>> {
        if let Some((source, rest)) = line.split_once(" on ")
            && let Some((place, options)) =
                rest.strip_suffix(')').and_then(|it| it.rsplit_once(" ("))
        {
            // BSD and macOS give the type as the first option.
            let first_option = options.split(',').next()?;
            let (point, kind) = place.rsplit_once(" type ").unwrap_or((place, first_option));
            return Some(MountLine { source: source.into(), point: point.into(), kind, options });
        }
        let mut fields = line.split_whitespace();
        let (source, point) = (unescaped(fields.next()?), unescaped(fields.next()?).into());
        Some(MountLine {
            source,
            point,
            kind: fields.next()?,
            options: fields.next().unwrap_or(""),
        })
    }

    /// The mount in `table` that holds `path`. A later mount hides an earlier one.
    pub fn holding(path: &Path, table: &'a str) -> Option<MountLine<'a>> {
        let mounts = table.lines().filter_map(MountLine::parse);
        let above = mounts.filter(|mount| path.starts_with(&mount.point));
        above.max_by_key(|mount| mount.point.components().count())
    }

    pub fn is_nfs(&self) -> bool {
        matches!(self.kind, "nfs" | "nfs4")
    }

    /// `None` for a mount of version 3.
    pub fn version_4(&self) -> Result<Option<NfsVersion>, String> {
        let version = self.option("vers").or(self.option("nfsvers"));
        if self.kind != "nfs4" && !version.is_some_and(|version| version.starts_with('4')) {
            return Ok(None);
        }
        match version.and_then(|it| it.strip_prefix("4.")).or(self.option("minorversion")) {
            None | Some("1") => Ok(Some(NfsVersion::V4_1)),
            Some("2") => Ok(Some(NfsVersion::V4_2)),
            Some(minor) => Err(format!(
                "that mount uses NFS 4.{}, which wbgen does not speak; give {} with --nfs-version \
                 3, 4.1 or 4.2",
                printable(minor.as_bytes()),
                printable(self.source.as_bytes())
            )),
        }
    }

    pub fn option(&self, name: &str) -> Option<&'a str> {
        self.options.rsplit(',').find_map(|it| it.trim().strip_prefix(name)?.strip_prefix('='))
    }
}

fn unescaped(field: &str) -> String {
    let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    escapes.iter().fold(field.into(), |text, (escape, plain)| text.replace(escape, plain))
}
