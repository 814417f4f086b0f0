//! One worker's calls during a trial: which operation comes next, and on what.
//!
//! No two calls in flight can make each other fail. A file is removed or renamed only while no
//! call names it, no call names it meanwhile, and no new name has been used before.

mod bounded;
mod deck;
mod pool;
mod settle;
mod ticket;
mod transfer;

use enum_map::EnumMap;
use rand::{Rng, RngExt, SeedableRng};

use self::bounded::Bounded;
use self::deck::Deck;
pub use self::deck::Quotas;
use self::pool::{FilePool, Need};
use self::ticket::Ticket;
use self::transfer::{Direction, Mover};
use super::fileset::{
    Candidate, Dir, Handle, Kind, Leftovers, NameText, Objects, Part, Picker, SizeTrust, Spare,
    Spares,
};
use super::{Answer, Next, Pattern, Popularity, Source, Workload};
use crate::proto::nfs3::Call;
use crate::trial::Op;

type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// Spares that a worker remembers beyond its stock. Older ones stay until the next build.
const EXTRA_SPARES: usize = 1 << 16;
const OPEN_LISTINGS: usize = 64;

/// The mounted export, and the most that one call to it may carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Export {
    pub root: Handle,
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    pub max_listing_bytes: u32,
}

#[derive(Debug)]
pub struct Traffic<'a> {
    rng: Random,
    deck: Deck,
    /// Dealt, but without a target so far.
    held_op: Option<Op>,
    in_flight: u32,
    export_root: Handle,
    pool: FilePool<'a>,
    dirs: &'a [Dir],
    dir_picker: Option<Picker>,
    symlinks: &'a Objects,
    symlink_picker: Option<Picker>,
    reads: Mover,
    writes: Mover,
    last_written: Option<pool::FileRef>,
    /// The next pages of READDIR, then of READDIRPLUS.
    listings: [Bounded<Ticket>; 2],
    spare_files: Bounded<Spare>,
    spare_dirs: Bounded<Spare>,
    first_serial: u32,
    serial_step: u32,
    serials_used: u32,
    lost_track: bool,
    creates: bool,
    stable_write_share: EnumMap<Pattern, f64>,
    lookup_miss_share: f64,
    truncate_share: f64,
    listing_bytes: u32,
}

fn picker(candidates: Vec<Candidate>, popularity: &Popularity, rng: &mut Random) -> Option<Picker> {
    (!candidates.is_empty()).then(|| Picker::new(candidates, 1, popularity, |_| 0, rng))
}

fn stocked(spares: Vec<Spare>) -> Bounded<Spare> {
    let mut queue = Bounded::new(spares.len() + EXTRA_SPARES);
    spares.into_iter().for_each(|spare| _ = queue.push(spare));
    queue
}

impl<'a> Traffic<'a> {
    pub fn new(workload: &Workload, export: &Export, mut part: Part<'a>, seed: u64) -> Self {
        let mut rng = Random::seed_from_u64(seed);
        let reads = Mover::new(Direction::Read, &workload.read, export.max_read_bytes);
        let writes = Mover::new(Direction::Write, &workload.write, export.max_write_bytes);
        let fit_bytes = [(Op::Read, &reads), (Op::Write, &writes)]
            .map(|(op, mover)| if workload.ops[op] > 0.0 { mover.fit_bytes() } else { 0 });

        let active_dirs = || part.dirs.iter().zip(0..).filter(|(dir, _)| dir.active);
        let dirs =
            active_dirs().map(|(dir, slot)| Candidate { rank_key: dir.key.rank_key(0), slot });
        let symlinks = active_dirs().flat_map(|(dir, _)| {
            let slots = dir.spans[Kind::Symlink].active_slots().zip(0..);
            slots.map(|(slot, index)| Candidate { rank_key: dir.key.rank_key(index), slot })
        });
        let popularity = &workload.popularity;
        Traffic {
            deck: Deck::new(&workload.ops),
            held_op: None,
            in_flight: 0,
            export_root: export.root,
            dirs: part.dirs,
            dir_picker: picker(dirs.collect(), &popularity.dirs, &mut rng),
            symlinks: part.symlinks,
            symlink_picker: picker(symlinks.collect(), &popularity.symlinks, &mut rng),
            reads,
            writes,
            last_written: None,
            listings: std::array::from_fn(|_| Bounded::new(OPEN_LISTINGS)),
            spare_files: stocked(std::mem::take(&mut part.spares.files)),
            spare_dirs: stocked(std::mem::take(&mut part.spares.dirs)),
            first_serial: part.first_serial,
            serial_step: part.parts as u32,
            serials_used: 0,
            lost_track: false,
            creates: workload.ops[Op::Create] > 0.0,
            stable_write_share: workload.stable_write_share,
            lookup_miss_share: workload.lookup_miss_share,
            truncate_share: workload.truncate_share,
            listing_bytes: workload.listing_bytes.min(export.max_listing_bytes),
            pool: FilePool::new(part, &popularity.files, fit_bytes[0].max(fit_bytes[1]), &mut rng),
            rng,
        }
    }

    pub fn into_leftovers(self) -> Leftovers {
        Leftovers {
            spares: Spares { files: self.spare_files.into_vec(), dirs: self.spare_dirs.into_vec() },
            serials_used: self.serials_used,
            lost_track: self.lost_track || self.in_flight > 0,
        }
    }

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
        self.pool.pick(Need::Handle, &mut self.rng)
    }

    fn dir(&mut self) -> Option<u32> {
        Some(self.dir_picker.as_mut()?.pick(0, &mut self.rng, |_| {}))
    }

    fn new_spare(&mut self) -> Option<Spare> {
        Some(Spare { dir: self.dir()?, serial: self.fresh_serial() })
    }

    /// `None` if nothing can be the target of `op` now.
    #[inline]
    fn aim(&mut self, op: Op) -> Option<Ticket> {
        Some(match op {
            Op::Null | Op::Fsstat | Op::Fsinfo | Op::Pathconf => Ticket::OnExport(op),
            Op::Getattr => Ticket::Getattr(self.file()?),
            Op::Access => Ticket::Access(self.file()?),
            Op::Setattr => self.aim_setattr()?,
            Op::Lookup => self.aim_lookup()?,
            Op::Readlink => {
                Ticket::Readlink(self.symlink_picker.as_mut()?.pick(0, &mut self.rng, |_| {}))
            }
            Op::Read => Ticket::Read(self.reads.next(&mut self.pool, &mut self.rng)?.0),
            Op::Write => {
                let (piece, pattern) = self.writes.next(&mut self.pool, &mut self.rng)?;
                self.last_written = Some(self.pool.reference(piece.slot));
                let stable = self.chance(self.stable_write_share[pattern]);
                Ticket::Write { piece, stable, appends: pattern == Pattern::Append }
            }
            Op::Commit => self.aim_commit()?,
            Op::Readdir | Op::Readdirplus => {
                let plus = op == Op::Readdirplus;
                match self.listings[usize::from(plus)].pop_oldest() {
                    Some(next_page) => next_page,
                    None => Ticket::List { dir: self.dir()?, plus, cookie: 0, verifier: 0 },
                }
            }
            Op::Create => {
                let generation = self.fresh_serial();
                match self.pool.take_vacant(generation) {
                    Some(slot) => Ticket::Create(slot),
                    None => Ticket::MakeSpare(op, self.new_spare()?),
                }
            }
            Op::Mkdir | Op::Symlink | Op::Mknod => Ticket::MakeSpare(op, self.new_spare()?),
            Op::Link => Ticket::Link { slot: self.file()?, spare: self.new_spare()? },
            Op::Remove => self.aim_remove()?,
            Op::Rmdir => Ticket::RemoveSpareDir(self.spare_dirs.pop_oldest()?),
            Op::Rename => match self.pool.take_idle(&mut self.rng) {
                Some(slot) => Ticket::Rename { slot, generation: self.fresh_serial() },
                None => {
                    let spare = self.spare_files.pop_oldest()?;
                    Ticket::RenameSpare { spare, serial: self.fresh_serial() }
                }
            },
        })
    }

    fn aim_setattr(&mut self) -> Option<Ticket> {
        if !self.chance(self.truncate_share) {
            return self.file().map(Ticket::Touch);
        }
        let slot = self.pool.pick(Need::Data(0), &mut self.rng)?;
        let file = &mut self.pool.files[slot];
        // Writes in flight may reach the server before or after the truncation.
        let is_alone = file.users == 0 && file.size_trust == SizeTrust::Sure;
        file.size_trust = if is_alone { SizeTrust::Truncating } else { SizeTrust::Unsure };
        let size_bytes = file.size_bytes.min(file.planned_bytes);
        self.pool.resize(slot, size_bytes);
        Some(Ticket::Truncate { slot, size_bytes })
    }

    #[inline]
    fn aim_lookup(&mut self) -> Option<Ticket> {
        if self.chance(self.lookup_miss_share) {
            return Some(Ticket::LookupMissing { dir: self.dir()?, serial: self.rng.next_u32() });
        }
        self.pool.take_unresolved().or_else(|| self.file()).map(Ticket::Lookup)
    }

    /// With no write answered since the last COMMIT, the one in flight is the best there is.
    fn aim_commit(&mut self) -> Option<Ticket> {
        let last_written = self.last_written.filter(|&file| self.pool.is_usable(file));
        let slot = self.pool.take_uncommitted().or(last_written.map(|file| file.slot));
        slot.or_else(|| self.file()).map(Ticket::Commit)
    }

    /// Makes room for CREATE first, then takes spares, and drains the set only as a last resort.
    fn aim_remove(&mut self) -> Option<Ticket> {
        if self.creates
            && self.pool.lacks_vacancies()
            && let Some(slot) = self.pool.take_victim(&mut self.rng)
        {
            return Some(Ticket::Remove(slot));
        }
        let spare = self.spare_files.pop_oldest().map(Ticket::RemoveSpare);
        spare.or_else(|| self.pool.take_victim(&mut self.rng).map(Ticket::Remove))
    }
}

impl Source for Traffic<'_> {
    type Ticket = Ticket;

    #[inline]
    fn next(&mut self, _now_ns: u64) -> Next<Ticket> {
        let op = self.held_op.take().unwrap_or_else(|| self.deck.deal(&mut self.rng));
        match self.aim(op) {
            Some(ticket) => {
                if let Some(slot) = ticket.used_file() {
                    self.pool.files[slot].users += 1;
                }
                self.in_flight += 1;
                Next::Call { ticket, op }
            }
            None if self.in_flight > 0 => {
                self.held_op = Some(op);
                Next::Wait
            }
            None => Next::Starved(op),
        }
    }

    #[inline]
    fn call<'a>(&'a self, ticket: &Ticket, names: &'a mut [NameText; 2]) -> Call<'a> {
        self.describe(ticket, names)
    }

    #[inline]
    fn settle(&mut self, ticket: &Ticket, answer: Answer<'_>, _now_ns: u64) -> bool {
        self.in_flight -= 1;
        self.apply(ticket, answer)
    }
}
