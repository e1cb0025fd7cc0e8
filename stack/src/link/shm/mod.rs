//! Cables in shared memory: a ring each way, and a doorbell that rings only for a sleeping reader.

mod mapping;
mod ring;
#[cfg(test)]
mod tests;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::Arc;

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::eventfd::{EfdFlags, EventFd};

use self::mapping::Mapping;
use self::ring::{Corrupt, Reader, Writer};
use super::batch::Inbox;
use super::counters::{Counters, Dropped};

/// How much is read before the other ports get their turn.
const BATCH_BYTES: usize = 256 << 10;

/// Makes the descriptors of both ends. They are the same three in opposite orders, and the place
/// of the memory tells an end which one it is.
pub(super) fn cable() -> io::Result<[Vec<Arc<OwnedFd>>; 2]> {
    let doorbell = || EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK).map(OwnedFd::from);
    let first = Vec::from([mapping::create()?, doorbell()?, doorbell()?].map(Arc::new));
    let second = first.iter().rev().cloned().collect();
    Ok([first, second])
}

/// One end of a cable.
pub(super) struct Shm {
    reader: Reader<Mapping>,
    writer: Writer<Mapping>,
    /// Never read: the poll reports each write to it.
    doorbell: OwnedFd,
    far_doorbell: OwnedFd,
    /// An earlier writer may have died between publishing and ringing.
    has_rung: bool,
}

impl Shm {
    pub(super) fn new(descriptors: [OwnedFd; 3]) -> io::Result<Shm> {
        let is_first = mapping::is_cable(descriptors[0].as_fd());
        let (memory, doorbell, far_doorbell) = match descriptors {
            [memory, near, far] if is_first => (memory, near, far),
            [near, far, memory] => (memory, near, far),
        };
        let reader = Reader::new(Mapping::new(&memory, is_first)?);
        let writer = Writer::new(Mapping::new(&memory, !is_first)?);
        fcntl(&far_doorbell, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        Ok(Shm { reader, writer, doorbell, far_doorbell, has_rung: false })
    }

    #[inline]
    pub(super) fn put(&mut self, parts: &[&[u8]], counters: &mut Counters) {
        let len = parts.iter().map(|part| part.len()).sum();
        if u16::try_from(len).is_ok_and(|len| self.writer.push(parts, len)) {
            counters.sent.add(1, len);
        } else {
            counters.drops.add(Dropped::QueueFull, 1);
        }
    }

    pub(super) fn send(&mut self) {
        if self.writer.publish() | !std::mem::replace(&mut self.has_rung, true) {
            // It fails only if the count is at its top, which takes 2⁶⁴ rings.
            nix::unistd::write(&self.far_doorbell, &1u64.to_ne_bytes()).ok();
        }
    }

    /// Reads one batch. No doorbell rings for more until [`Shm::may_sleep`] has said yes.
    pub(super) fn receive(&mut self, inbox: &mut Inbox, counters: &mut Counters) {
        if let Err(Corrupt) = self.reader.pop(&mut inbox.bytes[..BATCH_BYTES], &mut inbox.frames) {
            counters.drops.add(Dropped::CorruptRing, 1);
        }
    }

    pub(super) fn may_sleep(&mut self) -> bool {
        self.reader.may_sleep()
    }
}

impl AsFd for Shm {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }
}
