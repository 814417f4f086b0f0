//! Writing to the standard streams, which may be closed or full, without a panic.

use std::io::{self, IsTerminal, Write};

use crate::cli::exit::{Error, Exit};
use crate::cli::mpi;
use crate::data::Failure;
use crate::data::units::printable;
use crate::report::{self, Block, Colour};

pub fn stdout(text: impl AsRef<[u8]>) -> Result<(), Failure> {
    if crate::sys::stdout::was_closed() {
        let remedy = "Send it to a file, or to /dev/null.";
        return Err(Failure::new("cannot write to standard output: it is closed", remedy));
    }
    let mut stream = io::stdout().lock();
    stream.write_all(text.as_ref()).and_then(|()| stream.flush()).map_err(|error| {
        let remedy = match error.kind() {
            io::ErrorKind::BrokenPipe => "Its reader has gone. Send it to a file instead.",
            _ => "Free some space there, or send it somewhere else.",
        };
        Failure::new(format!("cannot write to standard output: {error}"), remedy)
    })
}

/// Writes lines for the user, with their control characters escaped.
pub fn stderr(text: &str) {
    let safe: String = text.lines().map(|line| printable(line.as_bytes()) + "\n").collect();
    // There is nowhere left to report a failure, and it must not end a run.
    let _ = io::stderr().write_all(safe.as_bytes());
}

/// Says why a command ends, and returns how.
pub fn error(error: &Error) -> Exit {
    match error {
        Error::Failed(Failure::Interrupted) => stderr("interrupted"),
        _ => stderr(&format!("error: {error}")),
    }
    error.exit()
}

/// Whether `stream` is a terminal that understands escape codes.
pub fn is_ansi_terminal(stream: &impl IsTerminal) -> bool {
    stream.is_terminal() && std::env::var_os("TERM").is_some_and(|term| term != "dumb")
}

pub fn colour(stream: &impl IsTerminal) -> Colour {
    let is_unwanted = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    // mpirun gives its ranks a terminal, wherever its own output goes.
    let is_relayed = mpi::leader().is_some();
    if is_ansi_terminal(stream) && !is_unwanted && !is_relayed {
        Colour::Ansi
    } else {
        Colour::Never
    }
}

/// A report, on standard output. If its answer scrolls off a terminal, it ends with that again.
pub fn blocks(blocks: &[Block]) -> Result<(), Failure> {
    let colour = colour(&io::stdout());
    let mut text = report::text(blocks, colour);
    let rows = console::Term::stdout().size_checked().filter(|_| is_ansi_terminal(&io::stdout()));
    let answers = Vec::from_iter(blocks.iter().filter(|it| matches!(it, Block::Answer { .. })));
    if let ([answer], Some((rows, _))) = (&answers[..], rows)
        && text.lines().count() >= rows.into()
        && !matches!(blocks.last(), Some(Block::Verbatim(_)))
    {
        text += &format!("\n{}", report::text(std::slice::from_ref(answer), colour));
    }
    stdout(text)
}

/// Prints every failure but the last, which is returned to end the command.
pub fn all_but_last(mut failures: Vec<Failure>) -> Result<(), Failure> {
    let last = failures.pop();
    failures.iter().for_each(|failure| stderr(&format!("error: {failure}")));
    last.map_or(Ok(()), Err)
}
