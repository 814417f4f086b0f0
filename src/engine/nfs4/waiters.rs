//! Lists of the calls that wait, in memory that is taken once.

const END: u32 = u32::MAX;
/// A busy server gets a call again soon, and one in its grace period not too often.
const PAUSES_NS: [u64; 3] = [10_000_000, 100_000_000, 1_000_000_000];

/// First in, first out.
#[derive(Clone, Copy, Debug)]
pub struct WaitList {
    first: u32,
    last: u32,
}

impl WaitList {
    pub const EMPTY: WaitList = WaitList { first: END, last: END };
}

#[derive(Clone, Copy, Debug)]
struct Waiter {
    xid: u32,
    next: u32,
    until_ns: u64,
}

#[derive(Debug)]
pub struct Waiters {
    all: Vec<Waiter>,
    first_free: u32,
    count: usize,
    woken: WaitList,
    /// One for each length of pause, so each is in the order of time.
    paused: [WaitList; PAUSES_NS.len()],
}

impl Waiters {
    pub fn new(most: usize) -> Waiters {
        let (woken, paused) = (WaitList::EMPTY, [WaitList::EMPTY; _]);
        Waiters { all: Vec::with_capacity(most), first_free: END, count: 0, woken, paused }
    }

    pub fn capacity(&self) -> usize {
        self.all.capacity()
    }

    pub fn is_full(&self) -> bool {
        self.count == self.capacity()
    }

    /// The other half is kept for calls that have been sent.
    pub fn is_half_full(&self) -> bool {
        self.count * 2 >= self.capacity()
    }

    pub fn wait_in(&mut self, list: &mut WaitList, xid: u32) {
        self.append(list, xid, 0);
    }

    /// The pause grows with the call's `attempts`.
    pub fn pause(&mut self, xid: u32, attempts: u8, now_ns: u64) {
        let level = usize::from(attempts > 2) + usize::from(attempts > 8);
        let mut list = self.paused[level];
        self.append(&mut list, xid, now_ns + PAUSES_NS[level]);
        self.paused[level] = list;
    }

    pub fn wake(&mut self, list: &mut WaitList) {
        join(&mut self.all, &mut self.woken, std::mem::replace(list, WaitList::EMPTY));
    }

    #[inline]
    pub fn next_woken(&mut self, now_ns: u64) -> Option<u32> {
        if self.count == 0 {
            return None;
        }
        let all = &mut self.all;
        let is_due = |list: &&mut WaitList| {
            all.get(list.first as usize).is_some_and(|waiter| waiter.until_ns <= now_ns)
        };
        let list = std::iter::once(&mut self.woken).chain(&mut self.paused).find(is_due)?;
        let (index, waiter) = (list.first, &mut all[list.first as usize]);
        list.first = std::mem::replace(&mut waiter.next, self.first_free);
        (self.first_free, self.count) = (index, self.count - 1);
        Some(waiter.xid)
    }

    fn append(&mut self, list: &mut WaitList, xid: u32, until_ns: u64) {
        let (waiter, mut index) = (Waiter { xid, next: END, until_ns }, self.first_free);
        match self.all.get_mut(index as usize) {
            Some(free) => self.first_free = std::mem::replace(free, waiter).next,
            None => {
                index = self.all.len() as u32;
                self.all.push(waiter);
            }
        }
        self.count += 1;
        join(&mut self.all, list, WaitList { first: index, last: index });
    }
}

fn join(all: &mut [Waiter], list: &mut WaitList, more: WaitList) {
    if list.first == END {
        *list = more;
    } else if more.first != END {
        all[list.last as usize].next = more.first;
        list.last = more.last;
    }
}
