//! A queue that takes its memory once.

use std::collections::VecDeque;

#[derive(Debug)]
pub struct RingBuffer<T> {
    items: VecDeque<T>,
    capacity: usize,
}

impl<T> RingBuffer<T> {
    pub fn new(capacity: usize) -> Self {
        RingBuffer { items: VecDeque::with_capacity(capacity + 1), capacity }
    }

    /// Returns the oldest item if it had to make way.
    pub fn push(&mut self, item: T) -> Option<T> {
        self.items.push_back(item);
        if self.items.len() > self.capacity { self.items.pop_front() } else { None }
    }

    pub fn pop_oldest(&mut self) -> Option<T> {
        self.items.pop_front()
    }

    pub fn pop_newest(&mut self) -> Option<T> {
        self.items.pop_back()
    }

    pub fn count(&self) -> usize {
        self.items.len()
    }

    pub fn into_vec(self) -> Vec<T> {
        self.items.into()
    }
}
