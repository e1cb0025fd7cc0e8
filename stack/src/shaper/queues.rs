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

impl Queues {
    /// The queue in which `frame` waits. A frame with no priority tag has priority 0, but an
    /// alarm, which never has one, is control traffic.
    pub(super) fn of(&mut self, frame: &[u8]) -> &mut Queue {
        let priority = match Header::parse(frame) {
            Ok((Header { priority: Some(priority), .. }, _)) => priority,
            Ok((Header { ethertype: EtherType::TAGS, .. }, &[tag, ..]))
                if Tag::from_byte(tag) == Tag::Alarm =>
            {
                Priority::CONTROL
            }
            _ => Priority::default(),
        };
        // 802.1Q ranks priority 1, background, below the default of 0.
        let rank = if priority.class < 2 { priority.class ^ 1 } else { priority.class };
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
