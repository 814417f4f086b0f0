//! One worker's calls during a trial: which operation comes next, and on what.
//!
//! The `deck` deals an operation, `aim` makes a `ticket` of it, and `settle` takes its end.
//!
//! No two calls in flight can make each other fail. A file is removed or renamed only while no
//! call names it, no call names it meanwhile, and no new name has been used before.

mod aim;
mod bounded;
mod deck;
mod pool;
mod settle;
mod ticket;
mod transfer;

use enum_map::EnumMap;
use rand::SeedableRng;

use self::bounded::Bounded;
use self::deck::Deck;
pub use self::deck::Quotas;
use self::pool::{FilePool, FileRef};
use self::ticket::Ticket;
use self::transfer::{Direction, Mover};
use super::fileset::{
    Candidate, Dir, Handle, Kind, Leftovers, NameText, Objects, Part, Picker, Spare, Spares,
};
use super::{Next, Pattern, Popularity, Source, Workload};
use crate::data::Op;
use crate::workload::call::{Decoder, Outcome, Request};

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
    last_written: Option<FileRef>,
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
    (!candidates.is_empty()).then(|| Picker::new(candidates, 1, popularity, |_| 0, &[], rng))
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
        let movers = [(Op::Read, &reads), (Op::Write, &writes)];
        let in_mix = movers.into_iter().filter(|(op, _)| workload.ops[*op] > 0.0);
        let mut random_bytes: Vec<u64> =
            in_mix.flat_map(|(_, mover)| mover.random_bytes()).collect();
        random_bytes.sort_unstable();
        random_bytes.dedup();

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
            pool: FilePool::new(part, &popularity.files, &random_bytes, &mut rng),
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
    fn request<'a>(&'a self, ticket: &Ticket, names: &'a mut [NameText; 2]) -> Request<'a> {
        self.describe(ticket, names)
    }

    #[inline]
    fn complete<D: Decoder>(
        &mut self,
        ticket: &Ticket,
        outcome: Outcome<'_, D>,
        _now_ns: u64,
    ) -> bool {
        self.in_flight -= 1;
        self.apply(ticket, outcome)
    }
}
