//! Lines that describe a mount: those of `/etc/fstab`, of `/proc/self/mounts` and of `mount`.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::byte_text::{replace, rsplit_once, split_once};
use super::mount_options::version_in;
use crate::data::NfsVersion;
use crate::data::units::printable;

#[derive(Debug, PartialEq)]
pub struct MountLine {
    /// For NFS, `host:/export`.
    pub source: Vec<u8>,
    pub point: PathBuf,
    kind: String,
    options: String,
}

impl MountLine {
    pub fn parse(line: &[u8]) -> Option<MountLine> {
        let of = |source: Vec<u8>, point: Vec<u8>, kind: &[u8], options: &[u8]| MountLine {
            source,
            point: OsString::from_vec(point).into(),
            kind: printable(kind),
            options: printable(options),
        };
        if let Some((source, rest)) = split_once(line, " on ")
            && let Some((place, options)) =
                rest.strip_suffix(b")").and_then(|it| rsplit_once(it, " ("))
        {
            // BSD and macOS give the type as the first option.
            let first_option = options.split(|&byte| byte == b',').next()?;
            let (point, kind) = rsplit_once(place, " type ").unwrap_or((place, first_option));
            return Some(of(source.into(), point.into(), kind, options));
        }
        // A line that was copied from a web page may have no-break spaces.
        let line = replace(line, "\u{a0}", " ");
        let mut fields = line.split(u8::is_ascii_whitespace).filter(|field| !field.is_empty());
        let (source, point) = (unescaped(fields.next()?), unescaped(fields.next()?));
        Some(of(source, point, fields.next()?, fields.next().unwrap_or_default()))
    }

    /// The mount in `table` that holds `path`. A later mount hides an earlier one.
    pub fn holding(path: &Path, table: &[u8]) -> Option<MountLine> {
        let mounts = table.split(|&byte| byte == b'\n').filter_map(MountLine::parse);
        let above = mounts.filter(|mount| path.starts_with(&mount.point));
        above.max_by_key(|mount| mount.point.components().count())
    }

    pub fn is_nfs(&self) -> bool {
        matches!(&*self.kind, "nfs" | "nfs4" | "aznfs")
    }

    /// Azure's mount helper puts version 4 into TLS unless it is told not to.
    pub fn implied_option(&self) -> Option<&str> {
        let is_version_4 = self.version_4().is_ok_and(|version| version.is_some());
        (self.kind == "aznfs" && is_version_4 && !self.options().any(|it| it == "notls"))
            .then_some("tls")
    }

    pub fn why_not_nfs(&self) -> String {
        let source = printable(&self.source);
        match (&*self.kind, source.split_once(':').unwrap_or((&source, "/"))) {
            ("efs", (id, path)) => format!(
                "that mount goes through Amazon's helper, which wbgen lacks; to load the file \
                 system without it, give {id}.efs.REGION.amazonaws.com:{path} and --nfs-version 4.1; for \
                 TLS add --tls --tls-at-once"
            ),
            (kind, _) => format!(
                "that mount has the type {kind}, and wbgen speaks only NFS; for a path with spaces, \
                 write nfs://host/a%20b"
            ),
        }
    }

    /// `None` for a mount of version 3.
    pub fn version_4(&self) -> Result<Option<NfsVersion>, String> {
        let version = self.options().rev().find_map(version_in);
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
                printable(&self.source)
            )),
        }
    }

    pub fn options(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.options.split(',').map(str::trim).filter(|option| !option.is_empty())
    }

    pub fn option(&self, name: &str) -> Option<&str> {
        self.options().rev().find_map(|it| it.strip_prefix(name)?.strip_prefix('='))
    }
}

fn unescaped(field: &[u8]) -> Vec<u8> {
    let escapes = [(r"\040", " "), (r"\011", "\t"), (r"\012", "\n"), (r"\134", r"\")];
    escapes.iter().fold(field.into(), |text, (escape, plain)| replace(&text, escape, plain))
}
