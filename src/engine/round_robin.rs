//! Whose turn the next call is. Each part of a blend on each export is one *stream* of calls,
//! numbered export by export.

#[derive(Clone, Debug)]
struct Account {
    share: f64,
    /// Calls that it is owed.
    credit: f64,
    next_export: usize,
}

/// Keeps each part within a call of its share, and spreads its calls evenly over the exports.
#[derive(Clone, Debug)]
pub struct RoundRobin {
    parts: Vec<Account>,
    exports: usize,
    next_part: usize,
}

impl RoundRobin {
    /// Workers with another `lane` start elsewhere, so that their first calls add up to the shares.
    pub fn new(shares: &[f64], exports: usize, lane: usize) -> RoundRobin {
        let account = |&share| Account { share, credit: 0.0, next_export: lane % exports };
        let mut round_robin =
            RoundRobin { parts: shares.iter().map(account).collect(), exports, next_part: 0 };
        round_robin.choose_part(1);
        (0..lane).for_each(|_| {
            round_robin.parts[round_robin.next_part].credit -= 1.0;
            round_robin.choose_part(1);
        });
        round_robin
    }

    #[inline]
    pub fn stream(&self) -> usize {
        self.parts[self.next_part].next_export * self.parts.len() + self.next_part
    }

    /// The stream whose turn it is has had so many calls.
    #[inline]
    pub fn advance(&mut self, calls: u64) {
        let part = &mut self.parts[self.next_part];
        part.next_export =
            if part.next_export + 1 == self.exports { 0 } else { part.next_export + 1 };
        if self.parts.len() > 1 {
            self.parts[self.next_part].credit -= calls as f64;
            self.choose_part(calls);
        }
    }

    #[inline]
    fn choose_part(&mut self, calls: u64) {
        let mut most = f64::NEG_INFINITY;
        for (index, part) in self.parts.iter_mut().enumerate() {
            part.credit += part.share * calls as f64;
            if part.credit > most {
                (most, self.next_part) = (part.credit, index);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_stream_stays_within_two_calls_of_its_share() {
        let shares = [0.005, 0.695, 0.3];
        for lane in 0..5 {
            let (mut round_robin, mut given) = (RoundRobin::new(&shares, 2, lane), [0.0; 6]);
            for calls in 1..=5000 {
                given[round_robin.stream()] += 1.0;
                round_robin.advance(1);
                let due = |stream: usize| f64::from(calls) * shares[stream % 3] / 2.0;
                assert!((0..6).all(|stream| (given[stream] - due(stream)).abs() < 2.0));
            }
        }
    }
}
