//! A file's unstable writes and their verifier, in the one byte that its record has left.

/// What the replies to some unstable writes said, in seven bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Writes(u8);

impl Writes {
    pub const NONE: Writes = Writes(0);
    /// No reply came, so nothing was promised.
    pub const UNANSWERED: Writes = Writes(1);
    /// They had different verifiers, so no one COMMIT can vouch for them all.
    const MIXED: Writes = Writes(2);
    const FIRST_VERIFIER: u8 = 3;

    #[inline]
    fn and(self, other: Writes) -> Writes {
        let (low, high) = (self.0.min(other.0), self.0.max(other.0));
        if low == high || low <= Writes::UNANSWERED.0 { Writes(high) } else { Writes::MIXED }
    }

    /// Whether a COMMIT that was answered with this verifier has made them stable.
    pub fn are_kept_by(self, commit: Writes) -> bool {
        self.and(commit) == commit
    }
}

/// The unstable writes that no COMMIT has been aimed at. It holds only within one trial.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uncommitted(u8);

impl Uncommitted {
    const QUEUED: u8 = 0x80;

    #[inline]
    pub fn writes(self) -> Writes {
        Writes(self.0 & !Self::QUEUED)
    }

    #[inline]
    pub fn add(&mut self, writes: Writes) {
        self.0 = self.0 & Self::QUEUED | self.writes().and(writes).0;
    }

    pub fn take(&mut self) -> Writes {
        let writes = self.writes();
        self.0 &= Self::QUEUED;
        writes
    }

    /// Notes whether the file is in line for a COMMIT, and says whether it was.
    #[inline]
    pub fn set_queued(&mut self, is_queued: bool) -> bool {
        let was_queued = self.0 & Self::QUEUED != 0;
        self.0 = self.writes().0 | if is_queued { Self::QUEUED } else { 0 };
        was_queued
    }
}

const VERIFIERS: usize = (Uncommitted::QUEUED - Writes::FIRST_VERIFIER) as usize;
const PROBES: usize = 16;

/// Gives verifiers short numbers. Each keeps its number, so equal ones never seem to differ.
/// Only as the table fills up may two share one.
#[derive(Debug)]
pub struct Verifiers([Option<u64>; VERIFIERS]);

impl Default for Verifiers {
    fn default() -> Verifiers {
        Verifiers([None; VERIFIERS])
    }
}

impl Verifiers {
    #[inline]
    pub fn number(&mut self, verifier: u64) -> Writes {
        let first = (verifier % VERIFIERS as u64) as usize;
        let mut places = (first..first + PROBES).map(|place| place % VERIFIERS);
        let place = places.find(|&place| *self.0[place].get_or_insert(verifier) == verifier);
        Writes(Writes::FIRST_VERIFIER + place.unwrap_or(first) as u8)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_commit_keeps_only_writes_that_all_had_its_verifier() {
        let mut verifiers = Verifiers::default();
        let [old, new] = [7, 7 + VERIFIERS as u64].map(|verifier| verifiers.number(verifier));
        let are_kept = |writes: &[Writes]| {
            let mut file = Uncommitted::default();
            file.set_queued(true);
            writes.iter().for_each(|&writes| file.add(writes));
            file.take().are_kept_by(new)
        };
        assert!(are_kept(&[]) && are_kept(&[new, Writes::UNANSWERED, new]));
        assert!(!are_kept(&[old]) && !are_kept(&[old, new]) && !are_kept(&[new, old, new]));
    }

    #[test]
    fn a_verifier_keeps_its_number_however_many_there_are() {
        let mut verifiers = Verifiers::default();
        let mut numbers = || (0..1000).map(|n| verifiers.number(n * n)).collect::<Vec<_>>();
        assert_eq!(numbers(), numbers());
    }
}
