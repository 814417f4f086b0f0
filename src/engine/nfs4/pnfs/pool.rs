//! Entries that are known by their numbers, and are used again with the memory that they own.

#[derive(Debug)]
pub struct Pool<T> {
    all: Vec<T>,
    free: Vec<u32>,
    most: usize,
}

impl<T> Pool<T> {
    pub fn new(most: usize) -> Pool<T> {
        Pool { all: Vec::with_capacity(most), free: Vec::with_capacity(most), most }
    }

    /// Makes the first entries now. The others are made when they are needed.
    pub fn with_ready(mut self, count: usize, make: impl FnMut() -> T) -> Pool<T> {
        self.all.resize_with(count.min(self.most), make);
        self.free.extend((0..self.all.len() as u32).rev());
        self
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.all.len() - self.free.len()
    }

    #[inline]
    pub fn room(&self) -> usize {
        self.most.saturating_sub(self.count())
    }

    /// One that was used before keeps its old contents.
    #[inline]
    pub fn take(&mut self, make: impl FnOnce() -> T) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.all.push(make());
            self.all.len() as u32 - 1
        })
    }

    #[inline]
    pub fn give_back(&mut self, number: u32) {
        self.free.push(number);
    }

    /// It may have been given back.
    #[inline]
    pub fn get(&self, number: u32) -> Option<&T> {
        self.all.get(number as usize)
    }
}

impl<T> std::ops::Index<u32> for Pool<T> {
    type Output = T;

    #[inline]
    fn index(&self, number: u32) -> &T {
        &self.all[number as usize]
    }
}

impl<T> std::ops::IndexMut<u32> for Pool<T> {
    #[inline]
    fn index_mut(&mut self, number: u32) -> &mut T {
        &mut self.all[number as usize]
    }
}
