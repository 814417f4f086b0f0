//! The calls of a load, small enough to keep while they are in flight, and their NFSv3 form.

use super::Traffic;
use super::transfer::Piece;
use crate::data::Op;
use crate::proto::nfs3::{Call, CreateHow, Entry, FileType, Page, SetAttrs, SetTime, Stability};
use crate::workload::fileset::{Kind, Name, NameText, Spare};
use crate::workload::upkeep::{DIR_MODE, FILE_MODE, SYMLINK_TARGET};

/// Read, modify, extend and execute: what a client asks when it opens a file.
const FILE_RIGHTS: u32 = 0x2d;

/// A bare number is the slot of a file or a symlink.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ticket {
    /// NULL, FSSTAT, FSINFO or PATHCONF.
    OnExport(Op),
    Getattr(u32),
    Touch(u32),
    Truncate {
        slot: u32,
        size_bytes: u64,
    },
    Lookup(u32),
    LookupMissing {
        dir: u32,
        serial: u32,
    },
    Access(u32),
    Readlink(u32),
    Read(Piece),
    Write {
        piece: Piece,
        stable: bool,
        appends: bool,
    },
    Commit(u32),
    List {
        dir: u32,
        plus: bool,
        cookie: u64,
        verifier: u64,
    },
    Create(u32),
    Remove(u32),
    Rename {
        slot: u32,
        generation: u32,
    },
    Link {
        slot: u32,
        spare: Spare,
    },
    /// CREATE, SYMLINK, MKNOD or MKDIR.
    MakeSpare(Op, Spare),
    RemoveSpare(Spare),
    RemoveSpareDir(Spare),
    RenameSpare {
        spare: Spare,
        serial: u32,
    },
}

const _: () = assert!(size_of::<Ticket>() <= 24);

impl Ticket {
    /// The file that must stay as it is while the call is in flight.
    #[inline]
    pub fn used_file(&self) -> Option<u32> {
        match *self {
            Ticket::Getattr(slot)
            | Ticket::Touch(slot)
            | Ticket::Truncate { slot, .. }
            | Ticket::Lookup(slot)
            | Ticket::Access(slot)
            | Ticket::Commit(slot)
            | Ticket::Link { slot, .. }
            | Ticket::Read(Piece { slot, .. })
            | Ticket::Write { piece: Piece { slot, .. }, .. } => Some(slot),
            _ => None,
        }
    }
}

impl Traffic<'_> {
    #[inline]
    fn entry<'a>(&'a self, dir: u32, name: Name, text: &'a mut NameText) -> Entry<'a> {
        Entry { dir: &self.dirs[dir as usize].handle, name: name.spell(text) }
    }

    #[inline]
    fn file_entry<'a>(&'a self, slot: u32, generation: u32, text: &'a mut NameText) -> Entry<'a> {
        let dir = self.pool.files[slot].dir;
        self.entry(dir, self.dirs[dir as usize].name_of(Kind::File, slot, generation), text)
    }

    #[inline]
    pub(super) fn page(&self, cookie: u64, verifier: u64) -> Page {
        Page { cookie, verifier, max_bytes: self.listing_bytes }
    }

    #[inline]
    pub(super) fn describe<'a>(
        &'a self,
        ticket: &Ticket,
        names: &'a mut [NameText; 2],
    ) -> Call<'a> {
        let [text, other_text] = names;
        let files = &self.pool.files;
        let named = |slot, text| self.file_entry(slot, files[slot].generation, text);
        let spare_entry = |Spare { dir, serial }, text| self.entry(dir, Name::Spare(serial), text);
        let spare_dir = |Spare { dir, serial }, text| self.entry(dir, Name::SpareDir(serial), text);
        let file_attrs = SetAttrs::with_mode(FILE_MODE);
        // Unchecked, as most clients create: a retransmission then cannot fail.
        let create = |entry| Call::Create { entry, how: CreateHow::Unchecked(file_attrs) };
        let setattr =
            |slot, attrs| Call::Setattr { object: files.handle(slot), attrs, if_ctime: None };
        match *ticket {
            Ticket::OnExport(Op::Fsstat) => Call::Fsstat(&self.export_root),
            Ticket::OnExport(Op::Fsinfo) => Call::Fsinfo(&self.export_root),
            Ticket::OnExport(Op::Pathconf) => Call::Pathconf(&self.export_root),
            Ticket::OnExport(_) => Call::Null,
            Ticket::Getattr(slot) => Call::Getattr(files.handle(slot)),
            Ticket::Touch(slot) => {
                let now = SetTime::ServerNow;
                setattr(slot, SetAttrs { atime: now, mtime: now, ..file_attrs })
            }
            Ticket::Truncate { slot, size_bytes } => setattr(slot, SetAttrs::with_size(size_bytes)),
            Ticket::Lookup(slot) => Call::Lookup(named(slot, text)),
            Ticket::LookupMissing { dir, serial } => {
                Call::Lookup(self.entry(dir, Name::Missing(serial), text))
            }
            Ticket::Access(slot) => {
                Call::Access { object: files.handle(slot), rights: FILE_RIGHTS }
            }
            Ticket::Readlink(slot) => Call::Readlink(self.symlinks.handle(slot)),
            Ticket::Read(Piece { slot, offset, bytes }) => {
                Call::Read { file: files.handle(slot), offset, bytes }
            }
            Ticket::Write { piece: Piece { slot, offset, bytes }, stable, .. } => {
                let stability = if stable { Stability::FileSync } else { Stability::Unstable };
                Call::Write { file: files.handle(slot), offset, bytes, stability }
            }
            Ticket::Commit(slot) => Call::Commit { file: files.handle(slot), offset: 0, bytes: 0 },
            Ticket::List { dir, plus, cookie, verifier } => {
                let (dir, page) = (&self.dirs[dir as usize].handle, self.page(cookie, verifier));
                if plus { Call::Readdirplus { dir, page } } else { Call::Readdir { dir, page } }
            }
            Ticket::Create(slot) => create(named(slot, text)),
            Ticket::Remove(slot) => Call::Remove(named(slot, text)),
            Ticket::Rename { slot, generation } => Call::Rename {
                from: named(slot, text),
                to: self.file_entry(slot, generation, other_text),
            },
            Ticket::Link { slot, spare } => {
                Call::Link { file: files.handle(slot), entry: spare_entry(spare, text) }
            }
            Ticket::MakeSpare(Op::Mkdir, spare) => {
                Call::Mkdir { entry: spare_dir(spare, text), attrs: SetAttrs::with_mode(DIR_MODE) }
            }
            Ticket::MakeSpare(Op::Symlink, spare) => {
                let entry = spare_entry(spare, text);
                Call::Symlink { entry, attrs: file_attrs, target: SYMLINK_TARGET }
            }
            Ticket::MakeSpare(Op::Mknod, spare) => {
                // A named pipe is the one node that needs no privilege.
                let entry = spare_entry(spare, text);
                Call::Mknod { entry, file_type: FileType::Fifo, attrs: file_attrs, device: 0 }
            }
            Ticket::MakeSpare(_, spare) => create(spare_entry(spare, text)),
            Ticket::RemoveSpare(spare) => Call::Remove(spare_entry(spare, text)),
            Ticket::RemoveSpareDir(spare) => Call::Rmdir(spare_dir(spare, text)),
            Ticket::RenameSpare { spare, serial } => Call::Rename {
                from: spare_entry(spare, text),
                to: spare_entry(Spare { serial, ..spare }, other_text),
            },
        }
    }
}
