//! A queue of frames from one writer to one reader, in memory that either might scribble on.
//!
//! The ring is a stream of bytes: a length of two bytes, that many bytes of frame, and so on. Each
//! end keeps its own position privately, and believes the other's only if it is possible. So
//! whatever the memory holds, the worst that comes of it is lost or garbled frames.

use std::ops::Range;
use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

const PREFIX_LEN: usize = 2;

/// No scribble is likely to leave this value, so a scribble cannot silence the doorbell.
const AWAKE: u64 = 0x6177_616b_6520_6e6f;

/// The numbers that the two ends share.
#[derive(Clone, Copy)]
pub(super) enum Word {
    /// How many bytes the writer has published, ever.
    Written,
    /// The position in the stream that lies at the start of the memory.
    Origin,
    /// How many bytes the reader has finished with, ever.
    Read,
    /// [`AWAKE`] while the reader is sure to look again without being woken.
    Awake,
}

/// What a ring lives in: a shared mapping, or the model checker's stand-in.
pub(super) trait Memory {
    const CAPACITY: usize;
    fn load(&self, word: Word, order: Ordering) -> u64;
    fn store(&self, word: Word, value: u64, order: Ordering);
    fn swap(&self, word: Word, value: u64) -> u64;
    /// Keeps earlier stores ahead of later loads.
    fn fence(&self);
    fn read(&self, at: usize, into: &mut [u8]);
    fn write(&self, at: usize, from: &[u8]);
}

/// The bytes from position `from` to `to`, if the ring can hold so many.
fn distance<M: Memory>(from: u64, to: u64) -> Option<usize> {
    usize::try_from(to.wrapping_sub(from)).ok().filter(|&len| len <= M::CAPACITY)
}

/// Where `position` lies in the memory.
fn place<M: Memory>(origin: u64, position: u64) -> usize {
    usize::try_from(position.wrapping_sub(origin) % M::CAPACITY as u64).unwrap_or(0)
}

pub(super) struct Writer<M> {
    memory: M,
    origin: u64,
    published: u64,
    written: u64,
    /// Where the next byte goes.
    at: usize,
    /// How many more bytes fit, by what the reader last said.
    room: usize,
    /// A frame did not fit. The reader is then woken too, in case its position was scribbled on.
    overflowed: bool,
}

impl<M: Memory> Writer<M> {
    /// Carries on where the ring's last writer stopped.
    pub(super) fn new(memory: M) -> Writer<M> {
        let (origin, written) = (memory.load(Word::Origin, Relaxed), memory.load(Word::Written, Relaxed));
        Writer {
            memory,
            origin,
            published: written,
            written,
            at: place::<M>(origin, written),
            room: 0,
            overflowed: false,
        }
    }

    /// Adds a frame, if there is room. The reader sees it after [`Writer::publish`].
    #[inline]
    pub(super) fn push(&mut self, parts: &[&[u8]], len: u16) -> bool {
        let needed = PREFIX_LEN + usize::from(len);
        if self.written == self.published || self.room < needed {
            self.look_at_reader();
        }
        let Some(room) = self.room.checked_sub(needed) else {
            self.overflowed = true;
            return false;
        };
        self.room = room;
        self.written = self.written.wrapping_add(needed as u64);
        self.append(&len.to_le_bytes());
        parts.iter().for_each(|part| self.append(part));
        true
    }

    fn look_at_reader(&mut self) {
        // An impossible position counts as an empty ring: the reader mends it with the next frame.
        let used = distance::<M>(self.memory.load(Word::Read, Acquire), self.written).unwrap_or(0);
        self.room = M::CAPACITY - used;
        if used == 0 {
            // Starting over keeps a busy cable in the cache, and a quiet one on a single page.
            (self.origin, self.at) = (self.written, 0);
        }
    }

    #[inline]
    fn append(&mut self, bytes: &[u8]) {
        let before_end = M::CAPACITY - self.at;
        if bytes.len() < before_end {
            self.memory.write(self.at, bytes);
            self.at += bytes.len();
        } else {
            self.memory.write(self.at, &bytes[..before_end]);
            self.memory.write(0, &bytes[before_end..]);
            self.at = bytes.len() - before_end;
        }
    }

    /// Shows the reader the new frames, and tells whether it has to be woken.
    pub(super) fn publish(&mut self) -> bool {
        if !std::mem::take(&mut self.overflowed) && self.published == self.written {
            return false;
        }
        self.published = self.written;
        self.memory.store(Word::Origin, self.origin, Relaxed);
        self.memory.store(Word::Written, self.written, Release);
        // With the fence in `may_sleep`: the reader sees these frames, or this sees it asleep.
        self.memory.fence();
        self.memory.swap(Word::Awake, AWAKE) != AWAKE
    }
}

/// The ring held what no writer would put there, and all of it was skipped.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Corrupt;

pub(super) struct Reader<M> {
    memory: M,
    read: u64,
}

impl<M: Memory> Reader<M> {
    /// Carries on where the ring's last reader stopped.
    pub(super) fn new(memory: M) -> Reader<M> {
        Reader { read: memory.load(Word::Read, Relaxed), memory }
    }

    /// Copies as many frames as fit into `buffer`, which holds the longest, and adds their places
    /// to `frames`.
    pub(super) fn pop(&mut self, buffer: &mut [u8], frames: &mut Vec<Range<usize>>) -> Result<(), Corrupt> {
        let written = self.memory.load(Word::Written, Acquire);
        if written == self.read {
            self.memory.store(Word::Read, self.read, Release);
            return Ok(());
        }
        let len = distance::<M>(self.read, written).unwrap_or(0).min(buffer.len());
        let at = place::<M>(self.memory.load(Word::Origin, Relaxed), self.read);
        let (first, wrapped) = buffer[..len].split_at_mut(len.min(M::CAPACITY - at));
        self.memory.read(at, first);
        self.memory.read(0, wrapped);

        let mut end = 0;
        while let Some(&prefix) = buffer[end..len].first_chunk() {
            let frame = end + PREFIX_LEN..end + PREFIX_LEN + usize::from(u16::from_le_bytes(prefix));
            if frame.end > len {
                break;
            }
            end = frame.end;
            frames.push(frame);
        }
        self.read = if end > 0 { self.read.wrapping_add(end as u64) } else { written };
        self.memory.store(Word::Read, self.read, Release);
        if end > 0 { Ok(()) } else { Err(Corrupt) }
    }

    /// Asks to be woken for the next frame, and tells whether there is none yet.
    pub(super) fn may_sleep(&mut self) -> bool {
        let is_empty = || self.memory.load(Word::Written, Relaxed) == self.read;
        is_empty() && {
            self.memory.swap(Word::Awake, 0);
            self.memory.fence();
            is_empty()
        }
    }
}
