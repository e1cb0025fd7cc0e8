//! A ring's memory, shared with another process. All the unsafe code of shared-memory cables is here.
//!
//! It rests on three invariants, none of which needs the other process to behave:
//!
//! 1. The memory lives as long as the [`Mapping`]. Its file is sealed against shrinking, so the
//!    other process cannot make an access fault.
//! 2. Every access is checked against the bounds here, whatever the ring asks for.
//! 3. No reference to the shared bytes is ever made: they are only copied to and from private
//!    buffers, and every bit pattern is a valid byte. The words are only used atomically.
//!
//! That the two ends, when they do behave, never touch the same bytes at once is the job of the
//! `ring` module, and is model-checked there.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::io;
use std::num::NonZeroUsize;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU64, Ordering, fence};

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};

use super::ring::{Memory, Word};

/// The length of one direction. A multiple of every page size, and only touched pages cost memory.
const LEN: NonZeroUsize = NonZeroUsize::new(4 << 20).unwrap();
const FILE_LEN: i64 = 2 * LEN.get() as i64;

/// The words stand first, the writer's and the reader's on cache lines of their own.
const WORDS_LEN: usize = 256;

/// Makes the file that holds both directions of a cable.
pub(super) fn create() -> io::Result<OwnedFd> {
    let file = memfd_create("dumbnet-cable", MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING)?;
    nix::unistd::ftruncate(&file, FILE_LEN)?;
    fcntl(
        &file,
        FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL),
    )?;
    Ok(file)
}

/// Whether `file` is one that [`create`] made.
pub(super) fn is_cable(file: BorrowedFd<'_>) -> bool {
    fcntl(file, FcntlArg::F_GET_SEALS).is_ok_and(|seals| seals & SealFlag::F_SEAL_SHRINK.bits() != 0)
        && nix::sys::stat::fstat(file).is_ok_and(|status| status.st_size == FILE_LEN)
}

/// One direction of a cable.
pub(super) struct Mapping(NonNull<c_void>);

// SAFETY: the memory belongs to no thread.
unsafe impl Send for Mapping {}

impl Mapping {
    pub(super) fn new(file: &OwnedFd, second_half: bool) -> io::Result<Mapping> {
        if !is_cable(file.as_fd()) {
            return Err(io::Error::other("the descriptor is not a cable's memory"));
        }
        let (access, offset) =
            (ProtFlags::PROT_READ | ProtFlags::PROT_WRITE, i64::from(second_half) * FILE_LEN / 2);
        // SAFETY: the kernel picks a free address, so no memory in use is replaced.
        Ok(Mapping(unsafe { mmap(None, LEN, access, MapFlags::MAP_SHARED, file, offset) }?))
    }

    #[inline]
    fn word(&self, word: Word) -> &AtomicU64 {
        let offset = match word {
            Word::Written => 0,
            Word::Origin => 8,
            Word::Read => 128,
            Word::Awake => 136,
        };
        // SAFETY: the word is aligned and inside the mapping (1), and only used atomically (3).
        unsafe { self.0.byte_add(offset).cast().as_ref() }
    }

    #[inline]
    fn bytes(&self, at: usize, len: usize) -> *mut u8 {
        assert!(at <= Mapping::CAPACITY && len <= Mapping::CAPACITY - at);
        self.0.as_ptr().cast::<u8>().wrapping_add(WORDS_LEN + at)
    }
}

impl Memory for Mapping {
    const CAPACITY: usize = LEN.get() - WORDS_LEN;

    #[inline]
    fn load(&self, word: Word, order: Ordering) -> u64 {
        self.word(word).load(order)
    }

    #[inline]
    fn store(&self, word: Word, value: u64, order: Ordering) {
        self.word(word).store(value, order);
    }

    #[inline]
    fn swap(&self, word: Word, value: u64) -> u64 {
        self.word(word).swap(value, Ordering::Relaxed)
    }

    #[inline]
    fn fence(&self) {
        fence(Ordering::SeqCst);
    }

    #[inline]
    fn read(&self, at: usize, into: &mut [u8]) {
        // SAFETY: the source is inside the mapping (1, 2), and `into` cannot be (3).
        unsafe { self.bytes(at, into.len()).copy_to_nonoverlapping(into.as_mut_ptr(), into.len()) }
    }

    #[inline]
    fn write(&self, at: usize, from: &[u8]) {
        claim_ahead(self.bytes(at, from.len()), from.len());
        // SAFETY: the destination is inside the mapping (1, 2), and `from` cannot be (3).
        unsafe { self.bytes(at, from.len()).copy_from_nonoverlapping(from.as_ptr(), from.len()) }
    }
}

/// Takes from the reader's cache the lines that long frames will soon be written to. Otherwise the
/// writer waits for each.
#[inline]
fn claim_ahead(start: *const u8, len: usize) {
    const AHEAD: usize = 6 << 10;
    const CACHE_LINE: usize = 64;
    if len <= 4 * CACHE_LINE {
        return;
    }
    for offset in (0..len + CACHE_LINE).step_by(CACHE_LINE) {
        let _line = start.wrapping_add(AHEAD + offset);
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch changes no byte and never faults, whatever the address.
        unsafe {
            std::arch::asm!("prefetchw [{}]", in(reg) _line, options(nostack, readonly, preserves_flags));
        }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the range that was mapped, and every borrow of it has ended.
        unsafe { munmap(self.0, LEN.get()) }.ok();
    }
}
