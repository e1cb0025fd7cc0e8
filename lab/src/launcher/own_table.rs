//! A descriptor table of a thread's own, which holds only what its next child needs.
//!
//! A fork copies its thread's whole table, and the exec closes it again. The launcher holds both ends
//! of every cable, so with its table the time to start a lab would grow with the square of its size.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

use nix::errno::Errno;

/// The way from such a thread back to the main thread's table. It has the same number in both, so
/// that no borrowed descriptor can need that number.
pub(super) struct MainTable(OwnedFd);

fn own(result: libc::c_long) -> io::Result<OwnedFd> {
    let number = RawFd::try_from(Errno::result(result)?).map_err(io::Error::other)?;
    // SAFETY: each caller passes what a call that makes a new descriptor has just returned.
    Ok(unsafe { OwnedFd::from_raw_fd(number) })
}

impl MainTable {
    /// Fails before Linux 5.6, and in containers that forbid `pidfd_getfd`.
    pub(super) fn open() -> io::Result<MainTable> {
        // SAFETY: the call takes no pointer.
        let table = MainTable(own(unsafe { libc::syscall(libc::SYS_pidfd_open, libc::getpid(), 0) })?);
        table.copy(libc::STDERR_FILENO).map(|_| table)
    }

    fn copy(&self, number: RawFd) -> io::Result<OwnedFd> {
        // SAFETY: the call takes no pointer.
        own(unsafe { libc::syscall(libc::SYS_pidfd_getfd, self.0.as_raw_fd(), number, 0) })
    }

    /// Gives the calling thread a table with only the standard streams and this way back. From then
    /// on it must use no descriptor that another thread opened, nor hand one to another.
    pub(super) fn leave(&self) -> io::Result<OwnTable<'_>> {
        let (kept, unshare) = (self.0.as_raw_fd(), libc::CLOSE_RANGE_UNSHARE);
        // SAFETY: the first call makes the table private, so only this thread's copies are closed.
        unsafe {
            Errno::result(libc::syscall(libc::SYS_close_range, kept + 1, libc::c_uint::MAX, unshare))?;
            (libc::STDERR_FILENO + 1..kept).for_each(|number| _ = libc::close(number));
        }
        Ok(OwnTable(self))
    }
}

/// Proof that this thread has left the main table.
pub(super) struct OwnTable<'a>(&'a MainTable);

impl OwnTable<'_> {
    /// Opens a descriptor of the main table here, under the same number, to close on exec.
    pub(super) fn borrow(&self, number: RawFd) -> io::Result<OwnedFd> {
        let copy = self.0.copy(number)?;
        if copy.as_raw_fd() == number {
            return Ok(copy);
        }
        let moved = own(nix::fcntl::fcntl(&copy, nix::fcntl::FcntlArg::F_DUPFD_CLOEXEC(number))?.into())?;
        if moved.as_raw_fd() == number { Ok(moved) } else { Err(Errno::EBUSY.into()) }
    }
}
