//! Lists of the calls that wait for a file to be opened or closed, in memory that is taken once.

const END: u32 = u32::MAX;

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
}

#[derive(Debug)]
pub struct Waiters {
    all: Vec<Waiter>,
    first_free: u32,
    count: usize,
    woken: WaitList,
}

impl Waiters {
    pub fn new(most: usize) -> Waiters {
        Waiters { all: Vec::with_capacity(most), first_free: END, count: 0, woken: WaitList::EMPTY }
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

    pub fn wake(&mut self, list: &mut WaitList) {
        join(&mut self.all, &mut self.woken, std::mem::replace(list, WaitList::EMPTY));
    }

    #[inline]
    pub fn next_woken(&mut self) -> Option<u32> {
        let index = self.woken.first;
        let waiter = self.all.get_mut(index as usize)?;
        self.woken.first = std::mem::replace(&mut waiter.next, self.first_free);
        (self.first_free, self.count) = (index, self.count - 1);
        Some(waiter.xid)
    }

    pub fn wait_in(&mut self, list: &mut WaitList, xid: u32) {
        let (waiter, mut index) = (Waiter { xid, next: END }, self.first_free);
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
