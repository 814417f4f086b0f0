//! Drawing each call's operation from the mix, so that shares hold over any stretch of calls.

use rand::Rng;

use crate::data::{Op, PerOp};

/// A short round keeps every operation within a few calls of its share at all times.
const ROUND_CALLS: u64 = 32;

#[derive(Clone, Debug)]
struct Account {
    op: Op,
    share: f64,
    /// Calls that it is owed, or has had in advance.
    credit: f64,
}

/// Splits calls among the operations, carrying each fraction over to the next split.
#[derive(Clone, Debug)]
pub struct Quotas {
    accounts: Vec<Account>,
}

impl Quotas {
    pub fn new(mix: &PerOp<f64>) -> Quotas {
        let in_mix = mix.iter().filter(|(_, share)| **share > 0.0);
        Quotas { accounts: in_mix.map(|(op, &share)| Account { op, share, credit: 0.5 }).collect() }
    }

    /// Hands out about `calls`: each operation is off by less than one.
    #[inline]
    fn split(&mut self, calls: u64, mut give: impl FnMut(Op, u64)) {
        for account in &mut self.accounts {
            account.credit += account.share * calls as f64;
            let whole = account.credit as u64;
            account.credit -= whole as f64;
            give(account.op, whole);
        }
    }

    /// Hands out exactly `calls`.
    pub fn split_exactly(&mut self, calls: u64) -> PerOp<u64> {
        self.accounts.iter_mut().for_each(|account| account.credit += account.share * calls as f64);
        let (mut given, mut left) = (PerOp::default(), calls);
        while left > 0
            && let Some(account) =
                self.accounts.iter_mut().max_by(|a, b| a.credit.total_cmp(&b.credit))
        {
            let whole = (account.credit as u64).clamp(1, left);
            account.credit -= whole as f64;
            given[account.op] += whole;
            left -= whole;
        }
        given
    }
}

#[derive(Clone, Debug)]
pub struct OpSelector {
    quotas: Quotas,
    round: Vec<Op>,
}

impl OpSelector {
    pub fn new(mix: &PerOp<f64>) -> OpSelector {
        let round = Vec::with_capacity(ROUND_CALLS as usize + 2 * Op::MIXABLE.len());
        OpSelector { quotas: Quotas::new(mix), round }
    }

    /// Selectors that start alike round alike, so many of them would all begin without the rare
    /// operations. With phases spread evenly over 0 to 1, they hold the mix together.
    pub fn shift(&mut self, phase: f64) {
        for (account, at) in self.quotas.accounts.iter_mut().zip(0..) {
            account.credit = (phase + f64::from(at) * std::f64::consts::GOLDEN_RATIO).fract();
        }
    }

    #[inline(never)]
    fn begin_round(&mut self) {
        self.quotas.split(ROUND_CALLS, |op, calls| {
            self.round.extend(std::iter::repeat_n(op, calls as usize));
        });
    }

    #[inline(always)]
    pub fn draw(&mut self, rng: &mut impl Rng) -> Op {
        if let [only] = &self.quotas.accounts[..] {
            return only.op;
        }
        while self.round.is_empty() {
            self.begin_round();
        }
        let at = (u64::from(rng.next_u32()) * self.round.len() as u64) >> 32;
        self.round.swap_remove(at as usize)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::workload::Workload;

    fn worst_miss(seen: &PerOp<u64>, mix: &PerOp<f64>) -> f64 {
        let total = seen.values().sum::<u64>() as f64;
        seen.iter().map(|(op, &n)| (n as f64 - mix[op] * total).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn every_stretch_of_12000_calls_holds_the_mix_to_a_tenth_of_a_point() {
        let mix = Workload::preset("spec97").unwrap().ops;
        let (mut op_selector, mut rng) =
            (OpSelector::new(&mix), Xoshiro256PlusPlus::seed_from_u64(1));
        for _ in 0..200 {
            let mut seen = PerOp::default();
            (0..12_000).for_each(|_| seen[op_selector.draw(&mut rng)] += 1);
            assert!(worst_miss(&seen, &mix) < 12.0);
        }
    }

    #[test]
    fn many_selectors_with_few_calls_each_hold_the_mix_together() {
        let mix = Workload::preset("spec97").unwrap().ops;
        let (mut seen, mut rng) = (PerOp::default(), Xoshiro256PlusPlus::seed_from_u64(1));
        for export in 0..256 {
            let mut op_selector = OpSelector::new(&mix);
            op_selector.shift(f64::from(export) / 256.0);
            (0..32).for_each(|_| seen[op_selector.draw(&mut rng)] += 1);
        }
        // Unshifted, each operation of 1% would miss all its 82 calls.
        assert!(worst_miss(&seen, &mix) < 25.0, "{seen:?}");
    }

    #[test]
    fn exact_splits_add_up_and_hold_the_mix_whatever_their_size() {
        let mix = Workload::preset("spec97").unwrap().ops;
        for calls in [1, 3, 50, 10_000_000_000] {
            let (mut quotas, mut seen) = (Quotas::new(&mix), PerOp::default());
            for (op, count) in (0..1000).flat_map(|_| quotas.split_exactly(calls)) {
                seen[op] += count;
            }
            assert_eq!(seen.values().sum::<u64>(), calls * 1000);
            assert!(worst_miss(&seen, &mix) < 2.0, "{calls}");
        }
    }
}
