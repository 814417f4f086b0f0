//! Finding the MPI library that belongs to the launcher of this process.

use std::path::{Path, PathBuf};

use super::library::{Family, Library, Unusable};
use crate::data::Failure;

const REMEDY: &str = "Install Open MPI 4 or 5, or an MPI of the MPICH family, on every host. If it \
                      is there, name its library with --mpi-library FILE.";
/// The programs that start a rank on its host.
const STARTERS: [&str; 6] = ["orted", "orterun", "prted", "prte", "hydra_pmi_proxy", "pmi_proxy"];
/// A rank may be started through a shell, sudo or numactl.
const MOST_ANCESTORS: usize = 6;
/// Under the prefix of the starter. The last is Intel's.
const LIBRARY_FOLDERS: [&str; 3] = ["lib", "lib64", "lib/release"];

impl Family {
    fn file_names(self) -> &'static [&'static str] {
        match self {
            Family::OpenMpi => &["libmpi.so.40"],
            Family::Mpich => &["libmpi.so.12", "libmpich.so.12", "libmpi_cray.so.12"],
        }
    }

    /// Where RHEL's packages put it, out of the loader's sight.
    fn module_prefix(self) -> &'static Path {
        Path::new(match self {
            Family::OpenMpi => "/usr/lib64/openmpi",
            Family::Mpich => "/usr/lib64/mpich",
        })
    }
}

/// Those that can join this launch, the likeliest first.
fn families() -> &'static [Family] {
    let is_set = |name| std::env::var_os(name).is_some();
    if is_set("OMPI_COMM_WORLD_SIZE") {
        &[Family::OpenMpi]
    } else if is_set("PMI_RANK") || is_set("PMI_ID") {
        &[Family::Mpich, Family::OpenMpi]
    } else {
        &[Family::OpenMpi, Family::Mpich]
    }
}

fn parent_of(pid: u32) -> Option<u32> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().parse().ok()
}

/// Where the program that started this rank is installed.
fn starter_prefix() -> Option<PathBuf> {
    let ancestors = std::iter::successors(parent_of(std::process::id()), |&pid| parent_of(pid));
    let mut programs = (ancestors.take(MOST_ANCESTORS))
        .filter_map(|pid| std::fs::read_link(format!("/proc/{pid}/exe")).ok());
    let starter = programs.find(|program| STARTERS.iter().any(|name| program.ends_with(name)))?;
    Some(starter.parent()?.parent()?.into())
}

/// Those beside the starter, then those that the loader finds, and then RHEL's.
fn candidates(family: Family, starter_prefix: Option<&Path>) -> Vec<PathBuf> {
    let under = |prefix: &Path| LIBRARY_FOLDERS.map(|folder| prefix.join(folder));
    let folders = starter_prefix.into_iter().flat_map(under).chain([PathBuf::new()]);
    let folders = folders.chain(under(family.module_prefix()));
    folders.flat_map(|folder| family.file_names().iter().map(move |it| folder.join(it))).collect()
}

/// Loads the `named` library, or else the launcher's own.
pub fn find_library(named: Option<&Path>) -> Result<Library, Failure> {
    let prefix = starter_prefix();
    let paths: Vec<PathBuf> = match named {
        Some(path) => vec![path.into()],
        None => families().iter().flat_map(|&it| candidates(it, prefix.as_deref())).collect(),
    };
    let mut reason = None;
    for path in &paths {
        match Library::open(path) {
            Ok(library) => return Ok(library),
            Err(Unusable::Missing(why)) if named.is_some() || path.exists() => reason = Some(why),
            Err(Unusable::Missing(_)) => {}
            Err(Unusable::Unknown(what)) => {
                let cause = format!("{} is {what}, which wbgen cannot use", path.display());
                return Err(Failure::new(cause, REMEDY));
            }
        }
    }
    let cause =
        reason.map(|why| format!("cannot load the MPI library: {why}")).unwrap_or_else(|| {
            let names = Vec::from_iter(families().iter().flat_map(|it| it.file_names()).copied());
            format!("there is no MPI library here; wbgen looked for {}", names.join(", "))
        });
    Err(Failure::new(cause, REMEDY))
}
