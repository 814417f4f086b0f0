//! How a mix grows or drains the file set, and the nearest mix that does neither.

use super::Workload;
use crate::data::{Op, PerOp};

/// The operations that make one kind of object, and the one that takes it away.
pub(super) struct Turnover {
    pub objects: &'static str,
    makers: &'static [Op],
    pub taker: Op,
}

pub(super) const FILES: Turnover = Turnover {
    objects: "files",
    makers: &[Op::Create, Op::Link, Op::Symlink, Op::Mknod],
    taker: Op::Remove,
};
pub(super) const DIRS: Turnover =
    Turnover { objects: "directories", makers: &[Op::Mkdir], taker: Op::Rmdir };

impl Turnover {
    /// The shares of the calls that make one, and that take one.
    pub(super) fn shares(&self, ops: &PerOp<f64>) -> (f64, f64) {
        (self.makers.iter().map(|op| ops[*op]).sum(), ops[self.taker])
    }
}

/// What a number of calls adds to the file set. A mix that drains it adds nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Growth {
    /// Names of any kind, but for directories.
    pub files: u64,
    pub dirs: u64,
    /// Of both. A hard link takes none.
    pub inodes: u64,
}

impl Workload {
    pub fn growth(&self, calls: f64) -> Growth {
        let each = self.parts().map(|(part, share)| part.own_growth(calls * share));
        each.fold(Growth::default(), |sum, more| Growth {
            files: sum.files.saturating_add(more.files),
            dirs: sum.dirs.saturating_add(more.dirs),
            inodes: sum.inodes.saturating_add(more.inodes),
        })
    }

    fn own_growth(&self, calls: f64) -> Growth {
        let surplus = |(made, taken): (f64, f64)| (made - taken).max(0.0) * calls;
        let [files, dirs] = [FILES, DIRS].map(|kind| surplus(kind.shares(&self.ops)));
        // REMOVE makes room for CREATE first, and then takes the other names as they came.
        let extra = FILES.shares(&self.ops).0 - self.ops[Op::Create].min(self.ops[Op::Remove]);
        let link_share = if extra > 0.0 { self.ops[Op::Link] / extra } else { 0.0 };
        let inodes = files * (1.0 - link_share) + dirs;
        let [files, dirs, inodes] = [files, dirs, inodes].map(|count| count.round() as u64);
        Growth { files, dirs, inodes }
    }

    /// Making and taking meet halfway, so no other operation's share moves.
    pub fn balance(&mut self) {
        _ = self.change_parts(|part| {
            part.balance_own();
            Ok(())
        });
    }

    fn balance_own(&mut self) {
        for kind in [FILES, DIRS] {
            let (made, taken) = kind.shares(&self.ops);
            let level = made.midpoint(taken);
            self.ops[kind.taker] = level;
            if made > 0.0 {
                kind.makers.iter().for_each(|op| self.ops[*op] = self.ops[*op] / made * level);
            } else {
                self.ops[kind.makers[0]] = level;
            }
        }
    }
}
