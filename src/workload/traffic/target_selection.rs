//! Choosing the file, directory or symlink that each operation acts on.

use rand::{Rng, RngExt};

use super::state::Traffic;
use super::ticket::{ListedDir, Ticket};
use super::working_set::FileFilter;
use crate::data::Op;
use crate::workload::Pattern;
use crate::workload::fileset::{Picker, SizeTrust, Spare};
use crate::workload::random::Random;

/// `gone` is empty where nothing can vanish.
#[inline]
fn still_there(picker: &mut Picker, gone: &[bool], rng: &mut Random) -> Option<u32> {
    let is_there = |&slot: &u32| gone.get(slot as usize) != Some(&true);
    Some(picker.pick(0, rng, |_| {}))
        .filter(is_there)
        .or_else(|| picker.any(usize::MAX, rng).find(is_there))
}

impl Traffic<'_> {
    #[inline]
    fn chance(&mut self, share: f64) -> bool {
        share > 0.0 && self.rng.random::<f64>() < share
    }

    /// Never 0, which is the generation of a file that the build made.
    fn fresh_serial(&mut self) -> u32 {
        let offset = self.serials_used.wrapping_mul(self.serial_step);
        self.serials_used = self.serials_used.wrapping_add(1);
        match self.first_serial.wrapping_add(offset) {
            0 => self.fresh_serial(),
            serial => serial,
        }
    }

    #[inline]
    fn file(&mut self) -> Option<u32> {
        self.working_set.pick(FileFilter::Handle, &mut self.rng)
    }

    fn dir(&mut self) -> Option<u32> {
        still_there(self.dir_picker.as_mut()?, &self.gone[0], &mut self.rng)
    }

    fn new_spare(&mut self) -> Option<Spare> {
        let dir = self.dir()?;
        Some(Spare { dir: self.dirs[dir as usize].dir_for_spares, serial: self.fresh_serial() })
    }

    /// `None` if nothing can be the target of `op` now.
    #[inline]
    pub(super) fn select_target(&mut self, op: Op) -> Option<Ticket> {
        Some(match op {
            Op::Null | Op::Fsstat | Op::Fsinfo | Op::Pathconf => Ticket::OnExport(op),
            Op::Open => Ticket::Open(self.file()?),
            Op::Close => Ticket::Close(self.file()?),
            Op::Session
            | Op::Layoutget
            | Op::Getdeviceinfo
            | Op::Layoutcommit
            | Op::Layoutreturn => return None,
            Op::Getattr if self.chance(self.getattr_dir_share) => Ticket::GetattrDir(self.dir()?),
            Op::Access if self.chance(self.access_dir_share) => Ticket::AccessDir(self.dir()?),
            Op::Getattr => Ticket::Getattr(self.file()?),
            Op::Access => Ticket::Access(self.file()?),
            Op::Setattr => self.target_for_setattr()?,
            Op::Lookup => self.target_for_lookup()?,
            Op::Readlink => Ticket::Readlink(still_there(
                self.symlink_picker.as_mut()?,
                &self.gone[1],
                &mut self.rng,
            )?),
            Op::Read => {
                let extent = self.reads.next(&mut self.working_set, &mut self.rng)?.0;
                let after_offset = self.sure_size_bytes(extent.slot).saturating_sub(extent.offset);
                Ticket::Read { extent, sure_bytes: after_offset.min(extent.bytes.into()) as u32 }
            }
            Op::Write => {
                let (extent, pattern) = self.writes.next(&mut self.working_set, &mut self.rng)?;
                self.last_written = Some(self.working_set.reference(extent.slot));
                let stable = self.chance(self.stable_write_share[pattern]);
                Ticket::Write { extent, stable, appends: pattern == Pattern::Append }
            }
            Op::Commit => self.target_for_commit()?,
            Op::Readdir | Op::Readdirplus => {
                let plus = op == Op::Readdirplus;
                match self.listings[usize::from(plus)].pop_oldest() {
                    Some(next_page) => next_page,
                    None => {
                        let subject = ListedDir::new(self.dir()?, plus);
                        Ticket::List { subject, cookie: 0, verifier: 0 }
                    }
                }
            }
            Op::Create => {
                let generation = self.fresh_serial();
                match self.working_set.take_vacant(generation) {
                    Some(slot) => Ticket::Create(slot),
                    None => Ticket::MakeSpare(op, self.new_spare()?),
                }
            }
            Op::Mkdir | Op::Symlink | Op::Mknod => Ticket::MakeSpare(op, self.new_spare()?),
            Op::Link => Ticket::Link { slot: self.file()?, spare: self.new_spare()? },
            Op::Remove => self.target_for_remove()?,
            Op::Rmdir => Ticket::RemoveSpareDir(self.spare_dirs.pop_oldest()?),
            Op::Rename => match self.working_set.take_idle(&mut self.rng) {
                Some(slot) => Ticket::Rename { slot, generation: self.fresh_serial() },
                None => {
                    let spare = self.spare_files.pop_oldest()?;
                    Ticket::RenameSpare { spare, serial: self.fresh_serial() }
                }
            },
        })
    }

    /// The least that the file holds on the server, in whatever order it runs the calls.
    #[inline]
    fn sure_size_bytes(&self, slot: u32) -> u64 {
        let file = &self.working_set.files[slot];
        let is_settled =
            file.users == 0 && file.size_trust == SizeTrust::Sure && !self.working_set.is_shared;
        // A truncation cuts only what has been appended, and set-up has written all the rest.
        match (is_settled, file.generation) {
            (true, _) if !self.truncates => file.size_bytes,
            (true, _) | (_, 0) => file.size_bytes.min(file.planned_bytes),
            _ => 0,
        }
    }

    fn target_for_setattr(&mut self) -> Option<Ticket> {
        if !self.chance(self.truncate_share) {
            return self.file().map(Ticket::Touch);
        }
        let slot = self.working_set.pick(FileFilter::Data(0), &mut self.rng)?;
        let file = &mut self.working_set.files[slot];
        // Writes in flight may reach the server before or after the truncation.
        let is_alone = file.users == 0 && file.size_trust == SizeTrust::Sure;
        file.size_trust = if is_alone { SizeTrust::Truncating } else { SizeTrust::Unsure };
        let size_bytes = file.size_bytes.min(file.planned_bytes);
        self.working_set.resize(slot, size_bytes);
        Some(Ticket::Truncate { slot, size_bytes })
    }

    #[inline]
    fn target_for_lookup(&mut self) -> Option<Ticket> {
        if self.chance(self.lookup_miss_share) {
            return Some(Ticket::LookupMissing { dir: self.dir()?, serial: self.rng.next_u32() });
        }
        self.working_set.take_unresolved().or_else(|| self.file()).map(Ticket::Lookup)
    }

    /// With no write answered since the last COMMIT, the one in flight is the best there is.
    fn target_for_commit(&mut self) -> Option<Ticket> {
        let last_written = self.last_written.filter(|&file| self.working_set.is_usable(file));
        let slot = self.working_set.take_uncommitted().or(last_written.map(|file| file.slot));
        let slot = slot.or_else(|| self.file())?;
        Some(Ticket::Commit(slot, self.working_set.files[slot].uncommitted.take()))
    }

    /// Makes room for CREATE first, then takes spares, and drains the set only as a last resort.
    fn target_for_remove(&mut self) -> Option<Ticket> {
        if self.creates
            && self.working_set.lacks_vacancies()
            && let Some(slot) = self.working_set.take_victim(&mut self.rng)
        {
            return Some(Ticket::Remove(slot));
        }
        let spare = self.spare_files.pop_oldest().map(Ticket::RemoveSpare);
        spare.or_else(|| self.working_set.take_victim(&mut self.rng).map(Ticket::Remove))
    }
}
