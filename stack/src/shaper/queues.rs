//! Eight queues, one for each 802.1Q priority, and the choice of which goes next.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use crate::time::Instant;
use crate::wire::{EtherType, Header, Priority, Tag};

/// A queue that has watched this many frames of others leave sends one, whatever its priority.
const MAX_PASSED_OVER: u32 = 15;

/// A frame, and when it joined the queue that it is in, or may leave it.
pub(super) struct Timed {
    pub(super) time: Instant,
    pub(super) frame: Vec<u8>,
}

#[derive(Default)]
pub(super) struct Queue {
    frames: VecDeque<Timed>,
    bytes: usize,
    passed_over: u32,
}

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.frames.len()
    }

    pub(super) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(super) fn push(&mut self, timed: Timed) {
        self.bytes += timed.frame.len();
        self.frames.push_back(timed);
    }
}

/// The queues, the most urgent last.
#[derive(Default)]
pub(super) struct Queues([Queue; 8]);

/// A frame with no priority tag is of class 0. But an alarm, which has none, is control traffic.
pub(crate) fn class_of(frame: &[u8]) -> u8 {
    let Ok((header, path)) = Header::parse(frame) else { return 0 };
    let is_alarm = header.ethertype == EtherType::TAGS && path.first() == Some(&Tag::Alarm.to_byte());
    header.priority.or(is_alarm.then_some(Priority::CONTROL)).unwrap_or_default().class
}

impl Queues {
    /// The queue in which `frame` waits.
    pub(super) fn of(&mut self, frame: &[u8]) -> &mut Queue {
        let class = class_of(frame);
        // 802.1Q ranks priority 1, background, below the default of 0.
        let rank = if class < 2 { class ^ 1 } else { class };
        &mut self.0[usize::from(rank)]
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.iter().all(|queue| queue.frames.is_empty())
    }

    /// Takes the frame whose turn it is, and tells what is left in its queue.
    pub(super) fn pop(&mut self) -> Option<(Timed, &Queue)> {
        let starved = self.0.iter().rposition(|queue| queue.passed_over >= MAX_PASSED_OVER);
        let turn = starved.or_else(|| self.0.iter().rposition(|queue| !queue.frames.is_empty()))?;
        for queue in self.0.iter_mut().filter(|queue| !queue.frames.is_empty()) {
            queue.passed_over += 1;
        }
        let queue = &mut self.0[turn];
        queue.passed_over = 0;
        let timed = queue.frames.pop_front()?;
        queue.bytes -= timed.frame.len();
        Some((timed, queue))
    }
}
