//! One line on a terminal that says how long work is going.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const ERASE_LINE: &str = "\r\x1b[K";
/// Quick work shows nothing, and slow work does not flicker.
const REDRAW_EVERY: Duration = Duration::from_millis(200);

static IS_SHOWN: AtomicBool = AtomicBool::new(false);

/// Shows nothing unless standard error is a terminal, and erases itself when dropped.
pub(crate) struct Progress {
    next_draw: Option<Instant>,
}

impl Progress {
    pub(crate) fn new() -> Progress {
        let is_watched = io::stderr().is_terminal() && !super::is_dumb_terminal();
        Progress { next_draw: is_watched.then(|| Instant::now() + REDRAW_EVERY) }
    }

    /// Shows that `done` of `total` steps of `work` are behind.
    pub(crate) fn show(&mut self, work: impl Display, done: usize, total: usize) {
        const WIDTH: usize = 24;
        let now = Instant::now();
        if self.next_draw.is_some_and(|next| now >= next) {
            self.next_draw = Some(now + REDRAW_EVERY);
            let bar = "#".repeat(WIDTH * done.min(total) / total.max(1));
            IS_SHOWN.store(true, Ordering::Relaxed);
            let _ = io::stderr()
                .write_all(format!("{ERASE_LINE}[{bar:WIDTH$}] {done}/{total} {work}").as_bytes());
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        erase();
    }
}

/// Makes room for a message.
pub(super) fn erase() {
    if IS_SHOWN.swap(false, Ordering::Relaxed) {
        let _ = io::stderr().write_all(ERASE_LINE.as_bytes());
    }
}
