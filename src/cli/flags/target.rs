//! The ways to write a TARGET.

use std::ffi::{OsStr, OsString};
use std::net::Ipv6Addr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use clap::builder::{OsStringValueParser, TypedValueParser};
use percent_encoding::percent_decode;

use super::byte_text::{split_once, trim};
use super::mount_line::MountLine;
use super::mount_options;
use crate::data::units::printable;
use crate::data::values::port;
use crate::data::{Target, TargetArg};

const FORMS: &str = "write host:/export, [v6]:/export or nfs://host[:port]/export";
/// Any other word before `://` is a host's name.
const OTHER_SCHEMES: &str = "afp cifs dav davs file ftp ftps gs hdfs http https iscsi nfs3 nfs4 rsync \
                             s3 sftp smb ssh tcp udp webdav";
/// MOUNT's limit on a path, and DNS's on a name.
const MAX_EXPORT_BYTES: usize = 1024;
const MAX_HOST_BYTES: usize = 255;

/// Reads any form of a target. The export's path stays the bytes that it is.
pub fn parse(bytes: &[u8]) -> Result<TargetArg, String> {
    let bytes = trim(bytes, char::is_whitespace);
    match split_once(bytes, "://").map(|(scheme, rest)| (printable(scheme), rest)) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("nfs") => from_url(rest),
        Some((scheme, _)) if OTHER_SCHEMES.split(' ').any(|it| scheme.eq_ignore_ascii_case(it)) => {
            Err(format!("wbgen speaks only NFS, not {scheme:?}; {FORMS}"))
        }
        _ if matches!(bytes, [b'/' | b'.', ..]) => {
            let mounts = std::fs::read("/proc/self/mounts").unwrap_or_default();
            from_local_path(Path::new(OsStr::from_bytes(bytes)), &mounts)
        }
        _ => match MountLine::parse(bytes) {
            Some(mount) if mount.is_nfs() => from_mount(&mount),
            Some(mount) if mount.point.is_absolute() => Err(mount.why_not_nfs()),
            _ => from_place(bytes),
        },
    }
}

impl FromStr for TargetArg {
    type Err = String;

    fn from_str(text: &str) -> Result<TargetArg, String> {
        parse(text.as_bytes())
    }
}

pub fn value_parser() -> impl TypedValueParser<Value = TargetArg> {
    OsStringValueParser::new().try_map(|word: OsString| parse(word.as_bytes()))
}

/// A word of the command line as text. A target that is not UTF-8 becomes a URL that means the same.
pub fn word_as_text(word: &OsStr) -> String {
    let is_place = word.to_str().is_none() && split_once(word.as_bytes(), ":/").is_some();
    match is_place.then(|| parse(word.as_bytes())) {
        Some(Ok(target)) => target.as_typed(),
        _ => word.to_string_lossy().into(),
    }
}

fn from_place(bytes: &[u8]) -> Result<TargetArg, String> {
    let (hosts, path) = split_once(bytes, ":/").ok_or(format!("it names no export; {FORMS}"))?;
    if split_once(path, "?version=").is_some() {
        return Err(
            "only a URL takes ?version=; start it with nfs://, or give --nfs-version".into()
        );
    }
    if split_once(path, "?xprtsec=").is_some() {
        return Err("only a URL takes ?xprtsec=; start it with nfs://, or give --tls".into());
    }
    // As in `host://export`, which `mount` takes too.
    let path = path.strip_prefix(b"/").unwrap_or(path);
    TargetArg::new(&printable(trim(hosts, char::is_whitespace)), &[b"/", path].concat())
}

fn from_mount(mount: &MountLine) -> Result<TargetArg, String> {
    // Port 0 stands for the portmapper's answer.
    let port_in = |option| mount.option(option).filter(|it| *it != "0").map(port).transpose();
    // The kernel mostly asks MOUNT over UDP, which may have another port than TCP.
    let mounts_by_udp = mount.option("mountproto").is_some_and(|it| it.starts_with("udp"));
    Ok(TargetArg {
        // RDMA's usual port follows from the transport, which a flag may change.
        nfs_port: port_in("port")?.filter(|&port| {
            port != crate::data::Transport::Rdma.usual_port()
                || !mount.options().any(|it| it.trim_start_matches("proto=").starts_with("rdma"))
        }),
        mount_port: port_in("mountport")?.filter(|_| !mounts_by_udp),
        nfs_version: mount.version_4()?,
        mount_options: mount_options::read(mount.options().chain(mount.implied_option()))?,
        ..from_place(&mount.source)?
    })
}

/// `mounts` is the kernel's table of mounts.
fn from_local_path(path: &Path, mounts: &[u8]) -> Result<TargetArg, String> {
    let nfs_mount = |path: std::io::Result<PathBuf>| {
        let path = path.ok()?;
        let mount = MountLine::holding(&path, mounts).filter(MountLine::is_nfs)?;
        Some((path.strip_prefix(&mount.point).ok()?.to_owned(), mount))
    };
    // Following links would hang on a mount whose server is gone, so it comes second.
    match nfs_mount(std::path::absolute(path)).or_else(|| nfs_mount(path.canonicalize())) {
        Some((inside, mount)) if inside.as_os_str().is_empty() => from_mount(&mount),
        Some((inside, mount)) => Err(format!(
            "that lies inside an NFS mount; give the mount point {}, and --dir {} to work there",
            mount.point.display(),
            inside.join("wbgen").display()
        )),
        None => Err(format!("that is a local path, and no NFS mount point; {FORMS}")),
    }
}

impl TargetArg {
    fn new(hosts: &str, export: &[u8]) -> Result<TargetArg, String> {
        if export.len() > MAX_EXPORT_BYTES || export.contains(&0) {
            return Err(format!("an export's path has at most {MAX_EXPORT_BYTES} bytes, no NUL"));
        }
        let hosts = hosts.split(',').map(host).collect::<Result<_, _>>()?;
        Ok(Target { hosts, export: export.into() }.into())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let id = || value.parse().map_err(|_| format!("{key}={value} is not a numeric id"));
        match key {
            "nfsport" => set_once(&mut self.nfs_port, port(value)?, "NFS port"),
            "mountport" => set_once(&mut self.mount_port, port(value)?, "MOUNT port"),
            "uid" => set_once(&mut self.uid, id()?, key),
            "gid" => set_once(&mut self.gid, id()?, key),
            "version" => set_once(&mut self.nfs_version, value.parse()?, "NFS version"),
            "xprtsec" if matches!(value, "none" | "tls" | "mtls") => {
                let option = mount_options::read([&*format!("{key}={value}")].into_iter())?;
                self.mount_options.extend(option);
                Ok(())
            }
            "xprtsec" => Err(format!("{key}={value} is none of tls, mtls and none")),
            _ => Err(format!(
                "{key:?} is no known key; use nfsport, mountport, version, xprtsec, uid or gid"
            )),
        }
    }
}

fn from_url(bytes: &[u8]) -> Result<TargetArg, String> {
    let (place, query) = split_once(bytes, "?").unwrap_or((bytes, b""));
    let (authority, path) = split_once(place, "/").ok_or(format!("it names no export; {FORMS}"))?;
    let (authority, query) = (&*printable(authority), printable(query));
    // As in `nfs://host:/export`.
    let authority = authority.strip_suffix(':').unwrap_or(authority);
    let (hosts, nfs_port) = match authority.rsplit_once(':') {
        Some((hosts, digits)) if !digits.contains(']') => (hosts, Some(digits)),
        _ => (authority, None),
    };
    let path = percent_decode(path).skip_while(|&byte| byte == b'/');
    let export: Vec<u8> = [b'/'].into_iter().chain(path).collect();
    let mut arg = TargetArg::new(&hosts.replace("%25", "%"), &export)?;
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
            ("nfs://filer:/vol/a", &["filer"], "/vol/a"),
            ("filer://vol/a", &["filer"], "/vol/a"),
            ("10.0.0.1://vol/a", &["10.0.0.1"], "/vol/a"),
            ("blobs:/a/b /mnt aznfs defaults,vers=3,nolock 0 0", &["blobs"], "/a/b"),
            ("nfs://[::1]:/x", &["::1"], "/x"),
            ("filer:/vol/a\\040b\t/mnt  nfs  defaults,_netdev  0 0", &["filer"], "/vol/a b"),
            ("filer:/a b on /my mnt type nfs (rw,vers=3,port=0,addr=10.0.0.2)", &["filer"], "/a b"),
            ("filer:/a on /Volumes/a (nfs, nodev, mounted by ops)", &["filer"], "/a"),
            ("NFS://a,[fe80::1%25eth0]//x", &["a", "fe80::1%eth0"], "/x"),
        ] {
            let arg: TargetArg = text.parse().unwrap();
            assert_eq!(arg.target.hosts, hosts);
            assert_eq!((arg.target.export.as_str(), arg.nfs_port), (Some(export), None));
        }
    }

    #[test]
    fn a_path_stays_bytes_in_every_form() {
        let mounted = from_local_path(Path::new("/no/b"), b"a:/caf\xe9\xa0 /no/b nfs rw 0 0\n");
        let written = [
            &b" a:/caf\xe9\xa0 "[..],
            b"nfs://a/caf%E9\xa0",
            b"a:/caf\xe9\xa0 /mnt/\xe9 nfs rw 0 0",
            b"a:/caf\xe9\xa0 on /mnt type nfs (rw)",
        ];
        for arg in written.map(parse).into_iter().chain([mounted]).map(Result::unwrap) {
            assert_eq!(arg.target.export.as_bytes(), b"/caf\xe9\xa0");
            assert_eq!(arg.as_typed().parse(), Ok(arg));
        }
        let with_keys =
            parse(b"nfs://a,[fe80::1%25e0]:7/%25%3F%20%FF?uid=1&version=4.2&xprtsec=mtls").unwrap();
        assert_eq!(with_keys.as_typed().parse(), Ok(with_keys));
    }

    #[test]
    fn reads_the_keys_of_a_url() {
        let arg: TargetArg = "nfs://[::1]:2050/x?mountport=20048&uid=0&gid=7".parse().unwrap();
        assert_eq!((arg.nfs_port, arg.mount_port), (Some(2050), Some(20048)));
        assert_eq!((arg.uid, arg.gid), (Some(0), Some(7)));
    }

    #[test]
    fn a_url_or_a_mount_may_name_version_4() {
        for (text, version) in [
            ("nfs://filer/a?version=4.2", "4.2"),
            ("nfs://filer/a?version=3", "3"),
            ("filer:/a /mnt nfs4 defaults 0 0", "4.1"),
            ("filer:/a /mnt nfs nfsvers=4.1 0 0", "4.1"),
            ("filer:/a /mnt nfs vers=4,minorversion=2 0 0", "4.2"),
        ] {
            assert_eq!(text.parse::<TargetArg>().unwrap().nfs_version, version.parse().ok());
        }
    }

    #[test]
    fn a_mount_point_names_its_server_its_export_and_its_ports() {
        let mounts = "/dev/sda1 / ext4 rw 0 0\n\
            systemd-1 /no/my\\040nfs autofs rw 0 0\n\
            a:/x /no/my\\040nfs nfs rw,vers=3,port=2050,mountport=635,mountproto=tcp 0 0\n\
            tmpfs /no/my\\040nfs/tmp tmpfs rw 0 0\n\
            [fd00::1]:/y /no/b nfs rw,mountvers=3,mountport=635,mountproto=udp6 0 0\n";
        let at = |path: &str| from_local_path(Path::new(path), mounts.as_bytes());
        let without_options = |arg| TargetArg { mount_options: Vec::new(), ..arg };
        assert_eq!(at("/no/my nfs/").map(without_options), "nfs://a:2050/x?mountport=635".parse());
        assert_eq!(at("/no/b"), "[fd00::1]:/y".parse());
        assert!(at("/no/b/c").unwrap_err().contains("/no/b, and --dir c/wbgen"));
        for local in ["/no/bb", "/no/my nfs/tmp"] {
            assert!(at(local).unwrap_err().contains("no NFS mount point"), "{local}");
        }
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, hint) in [
            ("filer", "no export"),
            ("filer:export", "no export"),
            ("/proc", "local path"),
            ("filer:/a /mnt nfs4 vers=4.0 0 0", "give filer:/a with --nfs-version"),
            ("filer:/a?version=4.1", "nfs://"),
            ("::1:/x", "brackets"),
            ("filer:2049:/x", "--nfs-port"),
            ("a,,b:/x", "no host name"),
            ("[nope]:/x", "no IPv6"),
            ("smb://filer/x", "only NFS"),
            ("fs-0123:/ /mnt/efs efs _netdev,tls 0 0", "fs-0123.efs.REGION.amazonaws.com:/"),
            ("files:/a/b /mnt aznfs vers=4.1 0 0", "tls"),
            ("mon:/a /mnt ceph name=admin 0 0", "ceph"),
            ("nfs://filer", "no export"),
            ("nfs://filer:0/x", "not a port"),
            ("nfs://filer:1/x?nfsport=2", "twice"),
            ("nfs://filer/x?version=4", "4.1 or 4.2"),
            ("nfs://filer/x?xprtsec=yes", "tls, mtls"),
            ("filer:/x?xprtsec=tls", "nfs://"),
            ("nfs://filer/x?port=1", "no known key"),
        ] {
            let error = text.parse::<TargetArg>().unwrap_err();
            assert!(error.contains(hint), "{text}: {error}");
        }
    }
}
