//! The buffers in which frames come and go in batches. All ports of a node share one of each, so a
//! node's memory does not grow with its ports.

use std::ops::Range;

use super::sys::{Datagram, Scratch};

/// Where a frame lies in a buffer.
pub(super) type Span = Range<usize>;

/// The room for one datagram, or for all that the kernel has joined into one.
pub(super) const SLOT_LEN: usize = 65_536 + 64;
/// How many such are read at once while they are long, and have to fit the processor's cache.
pub(super) const FEW_SLOTS: usize = 4;
/// And while they are short: frames of mixed lengths come one to a datagram.
pub(super) const SLOTS: usize = 32;

/// Frames read from one port.
#[derive(Default)]
pub(super) struct Inbox {
    pub(super) bytes: Vec<u8>,
    pub(super) frames: Vec<Span>,
    pub(super) scratch: Scratch,
}

impl Inbox {
    pub(super) fn new() -> Inbox {
        // The kernel gives zeroed pages only when they are touched, and small frames touch few.
        Inbox { bytes: vec![0; SLOTS * SLOT_LEN], ..Inbox::default() }
    }
}

/// Frames that wait for the next flush, in the order of their sending. Each port knows its own.
#[derive(Default)]
pub(super) struct Outbox {
    pub(super) bytes: Vec<u8>,
    pub(super) plan: Plan,
}

/// How one port's frames go to the kernel.
#[derive(Default)]
pub(super) struct Plan {
    pub(super) pieces: Vec<Span>,
    pub(super) datagrams: Vec<Datagram>,
    pub(super) scratch: Scratch,
}

impl Outbox {
    /// Beyond this the frames would no longer be in the processor's cache when they are sent.
    const FLUSH_BYTES: usize = 192 << 10;

    /// Copies a frame in, padded with zeros to `min_len`.
    #[inline]
    pub(super) fn push(&mut self, parts: &[&[u8]], min_len: usize) -> Span {
        let start = self.bytes.len();
        parts.iter().for_each(|part| self.bytes.extend_from_slice(part));
        if self.bytes.len() < start + min_len {
            self.bytes.resize(start + min_len, 0);
        }
        start..self.bytes.len()
    }

    /// Forgets the frames, and the room that a burst from a shaped cable took beyond the usual.
    pub(super) fn clear(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(4 * Outbox::FLUSH_BYTES);
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= Outbox::FLUSH_BYTES
    }
}

impl Plan {
    /// Sorts `frames` into datagrams that the kernel can cut up again: at most `max_frames` of one
    /// length each, of which the last may be shorter.
    pub(super) fn gather(&mut self, frames: &[Span], max_frames: usize) {
        const MAX_DATAGRAM: usize = 65_507;
        self.pieces.clear();
        self.datagrams.clear();
        for frame in frames {
            let open = self.datagrams.last_mut().filter(|last| {
                frame.len() <= last.frame_len
                    && last.len == last.frames * last.frame_len
                    && last.frames < max_frames
                    && last.len + frame.len() <= MAX_DATAGRAM
            });
            let Some(datagram) = open else {
                let pieces = self.pieces.len()..self.pieces.len() + 1;
                self.datagrams.push(Datagram { pieces, frames: 1, frame_len: frame.len(), len: frame.len() });
                self.pieces.push(frame.clone());
                continue;
            };
            match self.pieces.last_mut() {
                Some(piece) if piece.end == frame.start => piece.end = frame.end,
                _ => self.pieces.push(frame.clone()),
            }
            datagram.pieces.end = self.pieces.len();
            datagram.frames += 1;
            datagram.len += frame.len();
        }
    }
}
