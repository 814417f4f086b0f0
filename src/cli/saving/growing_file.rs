//! A file that grows while a load runs. A thread writes it, so that a slow disk holds nothing up.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use crate::data::Failure;
use crate::data::units::bytes_text;

const MOST_WAITING_BYTES: usize = 256 << 20;
const FLUSH_PATIENCE: Duration = Duration::from_secs(30);

enum Order {
    Empty,
    Append(Vec<u8>),
    Flush(Sender<Result<(), String>>),
}

/// After bytes that it could not write it takes no more until it is emptied, so it has no gaps.
pub struct GrowingFile {
    orders: Sender<Order>,
    waiting_bytes: Arc<AtomicUsize>,
    has_overflowed: bool,
    pub was_empty: bool,
}

impl GrowingFile {
    /// What is there already stays until [`GrowingFile::empty`].
    pub fn open(path: &Path) -> Result<GrowingFile, Failure> {
        let cannot = |why: String| {
            Failure::new(
                format!("cannot write {}: {why}", path.display()),
                "Name a file on a local disk.",
            )
        };
        if path == "-" || path.metadata().is_ok_and(|it| it.is_dir()) {
            return Err(cannot("it is no file".into()));
        }
        let file = File::options().append(true).create(true).open(path);
        let file = file.map_err(|error| cannot(error.to_string()))?;
        let ((orders, inbox), waiting_bytes) = (mpsc::channel(), Arc::new(AtomicUsize::new(0)));
        let (was_empty, waiting) =
            (!file.metadata().is_ok_and(|it| it.len() > 0), waiting_bytes.clone());
        let writer = std::thread::Builder::new().spawn(move || write(&file, &inbox, &waiting));
        writer.map_err(|error| cannot(error.to_string()))?;
        Ok(GrowingFile { orders, waiting_bytes, has_overflowed: false, was_empty })
    }

    pub fn empty(&mut self) {
        self.has_overflowed = false;
        _ = self.orders.send(Order::Empty);
    }

    pub fn append(&mut self, bytes: Vec<u8>) {
        self.has_overflowed |= self.waiting_bytes.load(Relaxed) > MOST_WAITING_BYTES;
        if !self.has_overflowed {
            self.waiting_bytes.fetch_add(bytes.len(), Relaxed);
            _ = self.orders.send(Order::Append(bytes));
        }
    }

    /// Waits until all is on the disk. An error says why it is not.
    pub fn flush(&mut self) -> Result<(), String> {
        let (done, outcome) = mpsc::channel();
        _ = self.orders.send(Order::Flush(done));
        outcome.recv_timeout(FLUSH_PATIENCE).unwrap_or(Err("its disk does not answer".into()))?;
        match self.has_overflowed {
            true => Err(format!("its disk fell {} behind", bytes_text(MOST_WAITING_BYTES as u64))),
            false => Ok(()),
        }
    }
}

fn write(mut file: &File, orders: &Receiver<Order>, waiting_bytes: &AtomicUsize) {
    // A pipe can be neither emptied nor synced.
    let is_regular = file.metadata().is_ok_and(|it| it.is_file());
    let if_regular = |act: &dyn Fn() -> io::Result<()>| if is_regular { act() } else { Ok(()) };
    let mut state = Ok(());
    for order in orders {
        match order {
            Order::Empty => state = if_regular(&|| file.set_len(0)),
            Order::Append(bytes) => {
                state = state.and_then(|()| file.write_all(&bytes));
                waiting_bytes.fetch_sub(bytes.len(), Relaxed);
            }
            Order::Flush(done) => {
                state = state.and_then(|()| if_regular(&|| file.sync_data()));
                _ = done.send(state.as_ref().copied().map_err(io::Error::to_string));
            }
        }
    }
}
