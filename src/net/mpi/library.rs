//! An MPI library that is loaded at run time, and which of the two binary interfaces it has.

use std::ffi::{CStr, c_int};
use std::mem::ManuallyDrop;
use std::path::Path;

use libloading::os::unix::{self, RTLD_GLOBAL, RTLD_LAZY};

/// `MPI_MAX_LIBRARY_VERSION_STRING` of MPICH, which is the longer.
const VERSION_BYTES: usize = 8192;
/// How those that keep to MPICH's interface call themselves. Cray's has "MPICH" in its name.
const MPICH_NAMES: [&str; 3] = ["MPICH", "Intel(R) MPI", "MVAPICH"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    OpenMpi,
    Mpich,
}

pub struct Library {
    /// MPI leaves threads and exit handlers behind, so it is never unloaded.
    loaded: ManuallyDrop<unix::Library>,
    pub family: Family,
    /// Such as "Open MPI v4.1.4".
    pub name: String,
}

pub enum Unusable {
    /// With the loader's reason.
    Missing(String),
    Unknown(String),
}

impl Library {
    pub(super) fn open(path: &Path) -> Result<Library, Unusable> {
        // SAFETY: loading runs the library's initialisers, which the user trusts by launching
        // with it or naming it. Its plug-ins need its symbols to be global.
        let loaded = unsafe { unix::Library::open(Some(path), RTLD_LAZY | RTLD_GLOBAL) };
        let loaded = loaded.map_err(|error| {
            let cause = std::error::Error::source(&error).map(ToString::to_string);
            Unusable::Missing(cause.unwrap_or(error.to_string()))
        })?;
        let (loaded, name) = (ManuallyDrop::new(loaded), String::new());
        let mut library = Library { loaded, family: Family::Mpich, name };
        let version = library.version().ok_or(Unusable::Unknown("no library of MPI 3".into()))?;
        let first_clause = version.split(['\n', ',']).next().unwrap_or_default();
        library.name = first_clause
            .split_whitespace()
            .filter(|word| *word != "Version:")
            .collect::<Vec<_>>()
            .join(" ");
        if library.has_standard_abi() {
            return Err(Unusable::Unknown(format!("{} with the ABI of MPI 5", library.name)));
        }
        if library.address(c"ompi_mpi_comm_world").is_some() {
            library.family = Family::OpenMpi;
        } else if !MPICH_NAMES.iter().any(|name| version.contains(name)) {
            return Err(Unusable::Unknown(library.name));
        }
        Ok(library)
    }

    fn version(&self) -> Option<String> {
        type Function = unsafe extern "C" fn(*mut u8, *mut c_int) -> c_int;
        let (mut text, mut length) = (vec![0; VERSION_BYTES], 0);
        // SAFETY: that is the function's type in every MPI, and it may be called before MPI_Init.
        unsafe {
            self.function::<Function>(c"MPI_Get_library_version")?(text.as_mut_ptr(), &mut length)
        };
        Some(CStr::from_bytes_until_nul(&text).ok()?.to_string_lossy().into())
    }

    /// Such a library has MPICH's name, and other handles.
    fn has_standard_abi(&self) -> bool {
        type Function = unsafe extern "C" fn(*mut c_int, *mut c_int) -> c_int;
        let (mut major, mut minor) = (-1, -1);
        // SAFETY: as in `version`.
        unsafe {
            self.function::<Function>(c"MPI_Abi_get_version").map(|get| get(&mut major, &mut minor))
        };
        major > 0
    }

    pub(super) fn address(&self, name: &CStr) -> Option<usize> {
        // SAFETY: the symbol is neither called nor read here.
        let symbol = unsafe { self.loaded.get::<*mut ()>(name) };
        symbol.ok().map(|symbol| symbol.into_raw() as usize)
    }

    /// # Safety
    ///
    /// `F` must be the type of the function `name`.
    pub(super) unsafe fn function<F: Copy>(&self, name: &CStr) -> Option<F> {
        // SAFETY: the caller's promise; the library stays loaded.
        unsafe { self.loaded.get::<F>(name) }.ok().map(|symbol| *symbol)
    }
}
