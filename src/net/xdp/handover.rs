//! Carries frames from the worker on whose queue they arrived to the worker that they are for.

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering, fence};

use crossbeam::queue::ArrayQueue;
use rustix::event::{EventfdFlags, eventfd};

/// Any worker puts frames in, and one takes them out. Buffers go round between two queues.
pub struct Inbox {
    empty: ArrayQueue<Vec<u8>>,
    full: ArrayQueue<Vec<u8>>,
    is_asleep: AtomicBool,
    bell: OwnedFd,
}

impl Inbox {
    pub fn new(frames: usize, frame_bytes: usize) -> io::Result<Inbox> {
        let empty = ArrayQueue::new(frames);
        while empty.push(Vec::with_capacity(frame_bytes)).is_ok() {}
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        Ok(Inbox { empty, full: ArrayQueue::new(frames), is_asleep: false.into(), bell })
    }

    /// False if there is no room.
    pub fn put(&self, frame: &[u8]) -> bool {
        let Some(mut buffer) = self.empty.pop() else { return false };
        buffer.clear();
        buffer.extend_from_slice(frame);
        self.full.push(buffer).is_ok()
    }

    /// Follows a batch of [`Inbox::put`].
    pub fn wake(&self) {
        // With the fence in `sleep`: either the owner sees the frames, or this sees it asleep.
        fence(Ordering::SeqCst);
        if self.is_asleep.load(Ordering::Relaxed) {
            let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
        }
    }

    pub fn has_frames(&self) -> bool {
        !self.full.is_empty()
    }

    /// Takes the frames that are there now.
    pub fn drain(&self, mut on_frame: impl FnMut(&[u8])) {
        for buffer in (0..self.full.len()).map_while(|_| self.full.pop()) {
            on_frame(&buffer);
            let _ = self.empty.push(buffer);
        }
    }

    /// Becomes readable when a frame comes during [`Inbox::sleep`].
    pub fn bell(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }

    /// Runs `wait`, which watches the bell, unless frames are there.
    pub fn sleep(&self, wait: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        self.is_asleep.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        let result = if self.has_frames() { Ok(()) } else { wait() };
        self.is_asleep.store(false, Ordering::Relaxed);
        result
    }

    pub fn silence_bell(&self) {
        let _ = rustix::io::read(&self.bell, &mut [0; 8]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn has_rung(inbox: &Inbox) -> bool {
        rustix::io::read(inbox.bell(), &mut [0; 8]).is_ok()
    }

    #[test]
    fn a_full_inbox_refuses_frames_until_it_is_drained() {
        let inbox = Inbox::new(2, 8).unwrap();
        assert_eq!([&b"one"[..], b"2", b"3"].map(|frame| inbox.put(frame)), [true, true, false]);
        let mut got = Vec::new();
        inbox.drain(|frame| got.push(frame.to_vec()));
        assert_eq!(got, [&b"one"[..], b"2"]);
        assert!(inbox.put(b"4"));
    }

    #[test]
    fn the_bell_rings_only_for_a_sleeper_and_nobody_sleeps_on_frames() {
        let inbox = Inbox::new(2, 8).unwrap();
        inbox.wake();
        assert!(!has_rung(&inbox));
        let meanwhile = || {
            inbox.put(b"1");
            inbox.wake();
            Ok(())
        };
        inbox.sleep(meanwhile).unwrap();
        assert!(has_rung(&inbox));
        inbox.sleep(|| panic!("slept on a frame")).unwrap();
    }
}
