//! What the options of a pasted mount line mean for a load.

use crate::data::{Draft, MountOption, Plan, Settings, Setup, TargetArg};

/// These change nothing on the wire that a load of raw calls could follow: they are about mounting,
/// or about the kernel's caches and patience. The ports and version 4 are a part of the target.
const WITHOUT_BEARING: &str = "_netdev ac acdirmax acdirmin acl acregmax acregmin actimeo addr \
    async atime auto automounted bg clientaddr comment context cto defaults dev diratime exec fg \
    fsc hard intr lazytime local_lock lock lookupcache minorversion mountaddr mounthost mountport \
    mountproto mountvers namlen nfs nfs4 noacl noatime noauto nobrowse nocto nodev nodiratime \
    noexec nofail nofsc nointr nolock norelatime nosharecache nosuid nouser port rdirplus relatime \
    resvport retrans retry rw seclabel sharecache sloppy soft softerr softreval strictatime suid \
    timeo user users";

const TLS: &str = "tls";

/// Those that bear on a load. Security that wbgen lacks is refused, since its calls would go in the
/// clear, and flatter the server.
pub fn read<'a>(options: impl Iterator<Item = &'a str>) -> Result<Vec<MountOption>, String> {
    let mut found: Vec<MountOption> = Vec::new();
    for text in options {
        let (name, value) = text.split_once('=').unwrap_or((text, ""));
        let has_flavor = |flavors: &[&str]| value.split(':').any(|it| flavors.contains(&it));
        let setting = match (name, value.trim_end_matches('6')) {
            ("sec", _) if has_flavor(&["sys"]) => Some(("auth", "sys".into())),
            ("sec", _) if has_flavor(&["none", "null"]) => Some(("auth", "none".into())),
            ("xprtsec", "none") | ("rsize" | "wsize", "0") => continue,
            ("xprtsec", "tls" | "mtls") => Some((TLS, "true".into())),
            ("tls", _) => {
                return Err(format!(
                    "that mount asks for {text} through its helper's proxy; give only its \
                     host:/export, with --tls --tls-at-once, or without them for clear text"
                ));
            }
            ("sec" | "xprtsec", _) => {
                return Err(format!(
                    "that mount asks for {text}, which wbgen lacks; to load the export without it, \
                     give only its host:/export"
                ));
            }
            ("proto", transport @ ("tcp" | "udp" | "rdma"))
            | (transport @ ("tcp" | "udp" | "rdma"), "") => Some(("transport", transport.into())),
            ("vers" | "nfsvers", "3") | ("v3" | "nfsv3", "") => Some(("nfs-version", "3".into())),
            ("nconnect", _) => Some(("connections", value.into())),
            ("rsize", _) => call_bytes(value).map(|bytes| ("rsize", bytes)),
            ("wsize", _) => call_bytes(value).map(|bytes| ("wsize", bytes)),
            _ if version_in(text).is_some_and(|it| it.starts_with('4')) => continue,
            _ if WITHOUT_BEARING.split(' ').any(|known| known == name) => continue,
            _ if name.starts_with("x-") || name.starts_with("mounted by") => continue,
            _ => None,
        };
        // As in the kernel, the last one counts.
        let option = setting.as_ref().map(|(option, _)| *option);
        found.retain(|it| it.setting.as_ref().is_none_or(|(other, _)| Some(*other) != option));
        found.push(MountOption { text: text.into(), setting });
    }
    Ok(found)
}

/// The NFS version that an option names, in any of the ways of Linux and the BSDs.
pub fn version_in(option: &str) -> Option<&str> {
    let mut spellings = ["vers=", "nfsvers=", "nfsv", "v"].into_iter();
    spellings.find_map(|it| option.strip_prefix(it).filter(|it| it.starts_with(char::is_numeric)))
}

/// The kernel holds a size to the same range.
fn call_bytes(text: &str) -> Option<String> {
    let bytes = crate::data::units::parse_bytes(text).ok()?.min(u32::MAX.into()) as u32;
    Some(bytes.clamp(*Setup::CALL_BYTES.start(), *Setup::CALL_BYTES.end()).to_string())
}

/// Follows the options on which all targets agree, unless a flag says otherwise, and lists the rest.
/// If one target asks for TLS, all get it.
pub fn follow(draft: &mut Draft, targets: &[TargetArg]) {
    let (mut ignored, options) = (Vec::new(), || targets.iter().flat_map(|arg| &arg.mount_options));
    // A flag that goes against it is then refused, where it would lead to clear text.
    if let Some(tls) = Plan::option(TLS).filter(|_| !draft.given.has(TLS))
        && options().any(|it| it.setting.as_ref().is_some_and(|(name, _)| *name == TLS))
    {
        draft.plan.setup.tls = true;
        draft.count_as_given(tls);
    }
    draft.plan.setup.needs_client_certificate |= options().any(|it| it.text == "xprtsec=mtls");
    for MountOption { text, setting } in options() {
        let has_it = |arg: &TargetArg| arg.mount_options.iter().any(|it| it.setting == *setting);
        let is_followed = setting.as_ref().is_some_and(|(name, value)| {
            // A mount has so many connections to its own server, and a load so many in all.
            let is_shared =
                targets.iter().all(has_it) && (*name != "connections" || targets.len() == 1);
            is_in_force(draft, name, value) || is_shared && set(draft, name, value)
        });
        if !is_followed && !ignored.contains(text) {
            ignored.push(text.clone());
        }
    }
    draft.plan.setup.ignored_mount_options = ignored;
}

fn is_in_force(draft: &Draft, name: &str, value: &str) -> bool {
    Plan::option(name).and_then(|option| option.text(&draft.plan)).as_deref() == Some(value)
}

/// Says whether the value could be taken, without going against a flag.
fn set(draft: &mut Draft, name: &str, value: &str) -> bool {
    let (mut settings, mut changed) = (Settings::default(), draft.clone());
    let is_taken = !draft.given.has(name)
        && settings.set(name, value).and_then(|()| changed.apply(&settings)).is_ok()
        && changed.check_conflicts() == draft.check_conflicts();
    if is_taken {
        *draft = changed;
    }
    is_taken
}
