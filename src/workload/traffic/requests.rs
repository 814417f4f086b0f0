//! The request that each ticket stands for, with its handles and names.

use super::io_pattern::Extent;
use super::state::Traffic;
use super::ticket::Ticket;
use crate::data::Op;
use crate::workload::call::{Page, Request};
use crate::workload::fileset::{Entry, Kind, Name, NameText, Spare};

impl Traffic<'_> {
    #[inline]
    fn entry<'a>(&'a self, dir: u32, name: Name, text: &'a mut NameText) -> Entry<'a> {
        Entry { dir: &self.dirs[dir as usize].handle, name: name.spell(text) }
    }

    #[inline]
    pub(super) fn file_entry<'a>(
        &'a self,
        slot: u32,
        generation: u32,
        text: &'a mut NameText,
    ) -> Entry<'a> {
        let dir = self.working_set.files[slot].dir;
        if let Some(names) = self.names {
            return Entry { dir: &self.dirs[dir as usize].handle, name: names.of(slot) };
        }
        self.entry(dir, self.dirs[dir as usize].name_of(Kind::File, slot, generation), text)
    }

    #[inline]
    pub(super) fn page(&self, cookie: u64, verifier: u64) -> Page {
        Page { cookie, verifier, max_bytes: self.listing_bytes }
    }

    #[inline(always)]
    pub(super) fn describe<'a>(
        &'a self,
        ticket: &Ticket,
        names: &'a mut [NameText; 2],
    ) -> Request<'a> {
        let [text, other_text] = names;
        let files = &self.working_set.files;
        let named = |slot, text| self.file_entry(slot, files[slot].generation, text);
        let spare_entry = |Spare { dir, serial }, text| self.entry(dir, Name::Spare(serial), text);
        let spare_dir = |Spare { dir, serial }, text| self.entry(dir, Name::SpareDir(serial), text);
        // Unguarded, as most clients create: a retransmission then cannot fail.
        let create = |entry| Request::Create { entry, guarded: false, size_bytes: None };
        match *ticket {
            Ticket::OnExport(Op::Fsstat) => Request::Fsstat(&self.export_root),
            Ticket::OnExport(Op::Fsinfo) => Request::Fsinfo(&self.export_root),
            Ticket::OnExport(Op::Pathconf) => Request::Pathconf(&self.export_root),
            Ticket::OnExport(_) => Request::Null,
            Ticket::Getattr(slot) => Request::Getattr(files.handle(slot)),
            Ticket::GetattrDir(dir) => Request::Getattr(&self.dirs[dir as usize].handle),
            Ticket::AccessDir(dir) => Request::AccessDir(&self.dirs[dir as usize].handle),
            Ticket::Touch(slot) => Request::Touch(files.handle(slot)),
            Ticket::Truncate { slot, size_bytes } => {
                Request::Resize { file: files.handle(slot), size_bytes }
            }
            Ticket::Lookup(slot) => Request::Lookup(named(slot, text)),
            Ticket::LookupMissing { dir, serial } => {
                Request::Lookup(self.entry(dir, Name::Missing(serial), text))
            }
            Ticket::Access(slot) => Request::Access(files.handle(slot)),
            Ticket::Open(slot) => Request::Open(files.handle(slot)),
            Ticket::Close(slot) => Request::Close(files.handle(slot)),
            Ticket::Readlink(slot) => Request::Readlink(self.symlinks.handle(slot)),
            Ticket::Read { extent: Extent { slot, offset, bytes }, .. } => {
                Request::Read { file: files.handle(slot), offset, bytes }
            }
            Ticket::Write { extent: Extent { slot, offset, bytes }, stable, .. } => {
                Request::Write { file: files.handle(slot), offset, bytes, stable }
            }
            Ticket::Commit(slot, _) => Request::Commit(files.handle(slot)),
            Ticket::List { subject, cookie, verifier } => {
                let (dir, page) = (&self.dirs[subject.dir()].handle, self.page(cookie, verifier));
                Request::List { dir, page, plus: subject.plus() }
            }
            Ticket::Create(slot) => create(named(slot, text)),
            Ticket::Remove(slot) => Request::Remove(named(slot, text)),
            Ticket::Rename { slot, generation } => Request::Rename {
                from: named(slot, text),
                to: self.file_entry(slot, generation, other_text),
            },
            Ticket::Link { slot, spare } => {
                Request::Link { file: files.handle(slot), entry: spare_entry(spare, text) }
            }
            Ticket::MakeSpare(Op::Mkdir, spare) => Request::Mkdir(spare_dir(spare, text)),
            Ticket::MakeSpare(Op::Symlink, spare) => Request::Symlink(spare_entry(spare, text)),
            Ticket::MakeSpare(Op::Mknod, spare) => Request::Mkfifo(spare_entry(spare, text)),
            Ticket::MakeSpare(_, spare) => create(spare_entry(spare, text)),
            Ticket::RemoveSpare(spare) => Request::Remove(spare_entry(spare, text)),
            Ticket::RemoveSpareDir(spare) => Request::Rmdir(spare_dir(spare, text)),
            Ticket::RenameSpare { spare, serial } => Request::Rename {
                from: spare_entry(spare, text),
                to: spare_entry(Spare { serial, ..spare }, other_text),
            },
        }
    }
}
