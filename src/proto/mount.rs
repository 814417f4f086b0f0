//! The MOUNT protocol, version 3 (RFC 1813, appendix I).

use super::nfs3::read_handle;
use super::rpc::Program;
use super::xdr::{Malformed, Put, Reader};

pub const PROGRAM: Program = Program { number: 100_005, version: 3 };
pub const MNT: u32 = 1;
pub const DUMP: u32 = 2;
pub const UMNT: u32 = 3;
pub const UMNTALL: u32 = 4;
pub const EXPORT: u32 = 5;
pub const MAX_PATH_BYTES: usize = 1024;
const MAX_GROUP_BYTES: usize = 255;

/// The argument of MNT and of UMNT.
pub fn path_args(path: &[u8]) -> Vec<u8> {
    let mut args = Vec::new();
    args.opaque(path);
    args
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mounted<'a> {
    pub root: &'a [u8],
    pub auth_flavors: Vec<u32>,
}

/// The inner error is the `mountstat3`, whose numbers are those of `nfsstat3`.
pub fn mnt_result<'a>(results: &mut Reader<'a>) -> Result<Result<Mounted<'a>, u32>, Malformed> {
    let status = results.u32()?;
    if status != 0 {
        return Ok(Err(status));
    }
    let root = read_handle(results)?;
    // Pushing one by one keeps memory in step with the bytes that really came.
    let mut auth_flavors = Vec::new();
    for _ in 0..results.u32()? {
        auth_flavors.push(results.u32()?);
    }
    Ok(Ok(Mounted { root, auth_flavors }))
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Export<'a> {
    pub path: &'a [u8],
    /// The clients that may mount it; empty for all.
    pub groups: Vec<&'a [u8]>,
}

pub fn export_result<'a>(results: &mut Reader<'a>) -> Result<Vec<Export<'a>>, Malformed> {
    let mut exports = Vec::new();
    while let Some(path) = results.optional(|r| r.opaque(MAX_PATH_BYTES))? {
        let mut groups = Vec::new();
        while let Some(group) = results.optional(|r| r.opaque(MAX_GROUP_BYTES))? {
            groups.push(group);
        }
        exports.push(Export { path, groups });
    }
    Ok(exports)
}

pub fn read_path_args<'a>(args: &mut Reader<'a>) -> Result<&'a [u8], Malformed> {
    args.opaque(MAX_PATH_BYTES)
}

impl Mounted<'_> {
    /// Writes the results of a MNT that succeeded.
    pub fn put(&self, out: &mut impl Put) {
        out.u32(0);
        out.opaque(self.root);
        out.u32(self.auth_flavors.len() as u32);
        self.auth_flavors.iter().for_each(|&flavor| out.u32(flavor));
    }
}

pub fn put_export_result(out: &mut impl Put, exports: &[Export<'_>]) {
    for export in exports {
        out.bool(true);
        out.opaque(export.path);
        for group in &export.groups {
            out.bool(true);
            out.opaque(group);
        }
        out.bool(false);
    }
    out.bool(false);
}
