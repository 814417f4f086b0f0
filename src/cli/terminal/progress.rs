//! Progress on standard error: redrawn in place on a terminal, and as occasional lines elsewhere.

use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::print;
use crate::data::units::{count_text, printable};
use crate::report::{Colour, Live};
use crate::rig::Notifier;

/// Slow enough that drawing takes no time worth measuring from a core that it may share.
const FRAME_GAP: Duration = Duration::from_millis(250);
/// Plain lines start this far apart, and thin out as a run grows long.
const LINE_GAP: Duration = Duration::from_secs(2);
const MAX_LINE_GAP: Duration = Duration::from_secs(60);
/// Erasing the rest of the screen instead would copy every frame into tmux's history.
const ERASE_LINE: &str = "\r\x1b[K";
const UP: &str = "\x1b[A";
const CLIP: &str = "\x1b[?7l";
const WRAP: &str = "\x1b[?7h";
const STEP_BAR: &str = "{msg} {bar:20} {human_pos} of {human_len}, {eta} left";
const STEP_COUNT: &str = "{msg}: {human_pos} files";

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Quiet,
    Lines,
    Terminal(Colour),
}

pub struct ProgressDisplay {
    mode: Mode,
    state: Mutex<State>,
}

struct State {
    live: Live,
    /// The live view's lines that are on the terminal.
    rows_drawn: usize,
    bar: Option<ProgressBar>,
    step: Option<(String, Option<u64>)>,
    began: Instant,
    shown: Instant,
}

impl ProgressDisplay {
    pub fn new(quiet: bool) -> ProgressDisplay {
        let stderr = std::io::stderr();
        let mode = match (quiet, print::is_ansi_terminal(&stderr)) {
            (true, _) => Mode::Quiet,
            (false, false) => Mode::Lines,
            (false, true) => Mode::Terminal(print::colour(&stderr)),
        };
        let now = Instant::now();
        let state = State {
            live: Live::default(),
            rows_drawn: 0,
            bar: None,
            step: None,
            began: now,
            shown: now,
        };
        ProgressDisplay { mode, state: Mutex::new(state) }
    }

    /// Lets `change` update the live view, and shows it if it is time to.
    pub fn show(&self, change: impl FnOnce(&mut Live)) {
        if self.mode == Mode::Quiet {
            return;
        }
        let mut state = self.state();
        change(&mut state.live);
        match self.mode {
            _ if state.step.is_some() => {}
            _ if state.live.elapsed_s().is_none() => state.restart(),
            Mode::Terminal(colour) => state.redraw(colour),
            _ if state.is_line_due() => state.live.line().iter().for_each(|l| print::stderr(l)),
            _ => {}
        }
    }

    pub fn unless_quiet(&self, text: &str) {
        if self.mode != Mode::Quiet {
            self.notice(text);
        }
    }

    /// Leaves the terminal as it was found.
    pub fn clear(&self) {
        self.end_step();
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn restart(&mut self) {
        self.bar.take().inspect(|bar| bar.finish_and_clear());
        self.draw(&[]);
        (self.began, self.shown) = (Instant::now(), Instant::now());
    }

    fn is_due(&mut self, gap: Duration) -> bool {
        let is_due = self.shown.elapsed() >= gap;
        if is_due {
            self.shown = Instant::now();
        }
        is_due
    }

    fn is_line_due(&mut self) -> bool {
        self.is_due((self.began.elapsed() / 5).clamp(LINE_GAP, MAX_LINE_GAP))
    }

    fn redraw(&mut self, colour: Colour) {
        if self.is_due(FRAME_GAP) {
            self.draw(&self.live.frame(colour));
        }
    }

    /// Replaces the live view. The cursor rests on an empty line below it, where an echoed ^C
    /// cannot wrap, and long lines are clipped, so that the count of rows stays true.
    fn draw(&mut self, rows: &[String]) {
        let drawn = std::mem::replace(&mut self.rows_drawn, rows.len());
        if drawn == 0 && rows.is_empty() {
            return;
        }
        let erase = ERASE_LINE.to_string() + &format!("{UP}{ERASE_LINE}").repeat(drawn);
        let text: String = rows.iter().flat_map(|row| [row, "\n"]).collect();
        // A terminal that has gone must not end a run.
        let _ = std::io::stderr().write_all(format!("{erase}{CLIP}{text}{WRAP}").as_bytes());
    }
}

fn new_bar(total: Option<u64>, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    ProgressBar::with_draw_target(total, ProgressDrawTarget::stderr_with_hz(10)).with_style(style)
}

impl Notifier for ProgressDisplay {
    fn notice(&self, text: &str) {
        let mut state = self.state();
        state.draw(&[]);
        match &state.bar {
            Some(bar) => bar.suspend(|| print::stderr(text)),
            None => print::stderr(text),
        }
    }

    fn begin_step(&self, what: &str, total: Option<u64>) {
        let mut state = self.state();
        state.restart();
        state.step = Some((what.into(), total));
        if let Mode::Terminal(_) = self.mode {
            let bar = new_bar(total, if total.is_some() { STEP_BAR } else { STEP_COUNT });
            bar.set_message(printable(what.as_bytes()));
            state.bar = Some(bar);
        }
    }

    fn step_reached(&self, done: u64) {
        let mut state = self.state();
        state.bar.iter().for_each(|bar| bar.set_position(done));
        if self.mode == Mode::Lines
            && state.is_line_due()
            && let Some((what, total)) = &state.step
        {
            let of = total.map_or(String::new(), |total| format!(" of {}", count_text(total)));
            print::stderr(&format!("{what}: {}{of} files", count_text(done)));
        }
    }

    fn end_step(&self) {
        let mut state = self.state();
        state.step = None;
        state.restart();
    }
}
