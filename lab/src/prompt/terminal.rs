//! Putting the terminal back as it was, after a program that did not.

use std::io::stdin;

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use nix::sys::termios::{SetArg, Termios, tcgetattr, tcsetattr};
use nix::unistd::{getpgrp, tcgetpgrp, tcsetpgrp};

/// The terminal's modes at a moment when this process was in the foreground.
#[derive(Clone)]
pub(super) struct Terminal(libc::termios);

impl Terminal {
    pub(super) fn save() -> Option<Terminal> {
        let is_foreground = tcgetpgrp(stdin()) == Ok(getpgrp());
        tcgetattr(stdin()).ok().filter(|_| is_foreground).map(|modes| Terminal(modes.into()))
    }

    /// A shell in a TAP host takes the foreground, and cannot give it back to a process that it cannot see.
    pub(super) fn take_back(&self) {
        if let Ok(mask) = SigSet::from(Signal::SIGTTOU).thread_swap_mask(SigmaskHow::SIG_BLOCK) {
            let _ = tcsetpgrp(stdin(), getpgrp());
            let _ = mask.thread_set_mask();
        }
        self.restore();
    }

    pub(super) fn restore(&self) {
        if tcgetpgrp(stdin()) == Ok(getpgrp()) {
            let _ = tcsetattr(stdin(), SetArg::TCSANOW, &Termios::from(self.0));
        }
    }
}
