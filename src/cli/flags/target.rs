//! The ways to write a TARGET.

use std::net::Ipv6Addr;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::data::Target;

const FORMS: &str = "write host:/export, [v6]:/export or nfs://host[:port]/export";
/// MOUNT's limit on a path, and DNS's on a name.
const MAX_EXPORT_BYTES: usize = 1024;
const MAX_HOST_BYTES: usize = 255;

/// A target, with what its URL says beside the place.
#[derive(Clone, Debug, PartialEq)]
pub struct TargetArg {
    pub target: Target,
    pub nfs_port: Option<u16>,
    pub mount_port: Option<u16>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
}

impl FromStr for TargetArg {
    type Err = String;

    fn from_str(text: &str) -> Result<TargetArg, String> {
        let text = text.trim();
        match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("nfs") => from_url(rest),
            Some((scheme, _)) if !scheme.contains(['/', ':']) => {
                Err(format!("wbgen speaks only NFS, not {scheme:?}; {FORMS}"))
            }
            _ if text.starts_with(['/', '.']) => Err(format!(
                "that is a local path, and wbgen talks to the server itself; {FORMS} \
                 (`findmnt -T PATH` shows where a mount comes from)"
            )),
            _ => {
                let (hosts, path) =
                    text.split_once(":/").ok_or(format!("it names no export; {FORMS}"))?;
                TargetArg::new(hosts, format!("/{path}"))
            }
        }
    }
}

impl TargetArg {
    fn new(hosts: &str, export: String) -> Result<TargetArg, String> {
        if export.len() > MAX_EXPORT_BYTES || export.contains('\0') {
            return Err(format!("an export's path has at most {MAX_EXPORT_BYTES} bytes, no NUL"));
        }
        let hosts = hosts.split(',').map(host).collect::<Result<_, _>>()?;
        let target = Target { hosts, export };
        Ok(TargetArg { target, nfs_port: None, mount_port: None, uid: None, gid: None })
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let id = || value.parse().map_err(|_| format!("{key}={value} is not a numeric id"));
        match key {
            "nfsport" => set_once(&mut self.nfs_port, port(value)?, "NFS port"),
            "mountport" => set_once(&mut self.mount_port, port(value)?, "MOUNT port"),
            "uid" => set_once(&mut self.uid, id()?, key),
            "gid" => set_once(&mut self.gid, id()?, key),
            "version" if value == "3" => Ok(()),
            "version" => Err("wbgen speaks only NFS version 3".into()),
            _ => Err(format!("{key:?} is no known key; use nfsport, mountport, uid or gid")),
        }
    }
}

fn from_url(text: &str) -> Result<TargetArg, String> {
    let (place, query) = text.split_once('?').unwrap_or((text, ""));
    let (authority, path) = place.split_once('/').ok_or(format!("it names no export; {FORMS}"))?;
    let (hosts, nfs_port) = match authority.rsplit_once(':') {
        Some((hosts, digits)) if !digits.contains(']') => (hosts, Some(digits)),
        _ => (authority, None),
    };
    let path = percent_decode_str(path).decode_utf8().map_err(|_| "its path is not UTF-8")?;
    let export = format!("/{}", path.trim_start_matches('/'));
    let mut arg = TargetArg::new(&hosts.replace("%25", "%"), export)?;
    arg.nfs_port = nfs_port.map(port).transpose()?;
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        arg.set(key, value)?;
    }
    Ok(arg)
}

fn host(text: &str) -> Result<String, String> {
    let text = text.trim();
    let is_name = |name: &str| {
        (1..=MAX_HOST_BYTES).contains(&name.len())
            && name.chars().all(|c| c.is_alphanumeric() || matches!(c, '.' | '-' | '_'))
    };
    if let Some(inner) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        let (address, zone) = inner.split_once('%').unwrap_or((inner, "0"));
        let is_valid = address.parse::<Ipv6Addr>().is_ok() && is_name(zone);
        return is_valid.then(|| inner.into()).ok_or(format!("{inner:?} is no IPv6 address"));
    }
    if text.contains(':') {
        return Err("put an IPv6 address in brackets, as [fd00::1]:/export, and give a port as \
                    nfs://host:2049/export or with --nfs-port"
            .into());
    }
    is_name(text).then(|| text.into()).ok_or(format!("{text:?} is no host name; {FORMS}"))
}

pub fn port(text: &str) -> Result<u16, String> {
    let port = text.parse().ok().filter(|&port| port != 0);
    port.ok_or(format!("{text:?} is not a port; give 1 to 65535"))
}

/// Fills `slot`, unless it already holds another value.
pub fn set_once<T: PartialEq>(slot: &mut Option<T>, value: T, what: &str) -> Result<(), String> {
    if slot.as_ref().is_some_and(|held| *held != value) {
        return Err(format!("the {what} is given twice, with different values; keep one"));
    }
    *slot = Some(value);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_form() {
        for (text, hosts, export) in [
            ("filer:/vol/a", &["filer"][..], "/vol/a"),
            ("filer:/", &["filer"], "/"),
            ("filer:/a:/b c%20?", &["filer"], "/a:/b c%20?"),
            ("[::1]:/x", &["::1"], "/x"),
            ("a,10.0.0.2,[fe80::1%eth0]:/x", &["a", "10.0.0.2", "fe80::1%eth0"], "/x"),
            ("nfs://filer/vol/a%20b", &["filer"], "/vol/a b"),
            ("NFS://a,[fe80::1%25eth0]//x", &["a", "fe80::1%eth0"], "/x"),
        ] {
            let arg: TargetArg = text.parse().unwrap();
            assert_eq!(arg.target.hosts, hosts);
            assert_eq!((arg.target.export.as_str(), arg.nfs_port), (export, None));
        }
    }

    #[test]
    fn reads_the_keys_of_a_url() {
        let arg: TargetArg = "nfs://[::1]:2050/x?mountport=20048&uid=0&gid=7".parse().unwrap();
        assert_eq!((arg.nfs_port, arg.mount_port), (Some(2050), Some(20048)));
        assert_eq!((arg.uid, arg.gid), (Some(0), Some(7)));
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, hint) in [
            ("filer", "no export"),
            ("filer:export", "no export"),
            ("/mnt/nfs", "local path"),
            ("::1:/x", "brackets"),
            ("filer:2049:/x", "--nfs-port"),
            ("a,,b:/x", "no host name"),
            ("[nope]:/x", "no IPv6"),
            ("smb://filer/x", "only NFS"),
            ("nfs://filer", "no export"),
            ("nfs://filer:0/x", "not a port"),
            ("nfs://filer:1/x?nfsport=2", "twice"),
            ("nfs://filer/x?version=4", "version 3"),
            ("nfs://filer/x?port=1", "no known key"),
        ] {
            let error = text.parse::<TargetArg>().unwrap_err();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
