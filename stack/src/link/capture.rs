//! A port's frames, both ways, written as pcapng.
//!
//! A thread does the writing, so that a slow disk or a stalled Wireshark costs the capture some
//! frames and the node nothing.

use std::fs::File;
use std::io::{self, PipeReader, Seek, Write};
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::thread::JoinHandle;
use std::time::{SystemTime, UNIX_EPOCH};

use crossbeam::channel::{Receiver, Sender, unbounded};
use nix::sys::signal::{SigSet, Signal};
use serde::{Deserialize, Serialize};

use crate::shaper::class_of;
use crate::wire::{Header, Priority};

/// How far the writer may fall behind before frames are left out.
const MAX_BACKLOG: usize = 32 << 20;

const SECTION_HEADER: u32 = 0x0A0D_0D0A;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;

/// The values of pcapng's `epb_flags`.
#[derive(Clone, Copy)]
pub(super) enum Direction {
    In = 1,
    Out = 2,
}

/// How a capture went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Captured {
    /// Frames written.
    pub frames: u64,
    /// Frames left out because the file or pipe took them too slowly.
    pub missed: u64,
}

#[derive(Default)]
struct Progress {
    backlog: AtomicUsize,
    frames: AtomicU64,
    missed: AtomicU64,
}

/// The port's half of a capture. Dropping it ends the capture.
pub(crate) struct Recorder {
    pub(super) id: u64,
    no_control: bool,
    blocks: Vec<u8>,
    to_writer: Sender<Vec<u8>>,
    progress: Arc<Progress>,
}

/// The writing half.
pub(crate) struct Writer {
    /// Hangs up when the thread ends.
    pub(crate) done: PipeReader,
    thread: JoinHandle<io::Result<()>>,
    progress: Arc<Progress>,
}

pub(crate) fn start(id: u64, no_control: bool, destination: OwnedFd) -> io::Result<(Recorder, Writer)> {
    let (to_writer, chunks) = unbounded();
    let (done, alive) = io::pipe()?;
    let progress = Arc::new(Progress::default());
    let thread = std::thread::Builder::new().name("capture".into()).spawn({
        let progress = Arc::clone(&progress);
        move || {
            let _alive = alive;
            // A closed pipe or a limit on file size is then an error here, not the node's death.
            SigSet::from_iter([Signal::SIGPIPE, Signal::SIGXFSZ]).thread_block()?;
            write_chunks(destination.into(), &chunks, &progress)
        }
    })?;
    let mut recorder =
        Recorder { id, no_control, blocks: Vec::new(), to_writer, progress: Arc::clone(&progress) };
    // Byte order, version 1.0, and a section of unknown length.
    recorder.block(SECTION_HEADER, &[0x1A2B_3C4D, 1, u32::MAX, u32::MAX], &[], &[]);
    // Ethernet, no limit on length, and the option for time in nanoseconds.
    recorder.block(INTERFACE_DESCRIPTION, &[1, 0], &[], &[option(9, 1), 9, 0]);
    recorder.flush();
    Ok((recorder, Writer { done, thread, progress }))
}

fn is_control(parts: &[&[u8]]) -> bool {
    let mut start = [0; Header::MAX_LEN];
    start.iter_mut().zip(parts.iter().copied().flatten()).for_each(|(place, &byte)| *place = byte);
    class_of(&start) == Priority::CONTROL.class
}

const fn option(code: u32, len: u32) -> u32 {
    len << 16 | code
}

#[expect(
    clippy::cast_possible_truncation,
    reason = "frames are short, and the time is cut in two on purpose"
)]
impl Recorder {
    #[cold]
    pub(super) fn record(&mut self, direction: Direction, parts: &[&[u8]]) {
        if self.no_control && is_control(parts) {
            return;
        }
        if self.progress.backlog.load(Relaxed) > MAX_BACKLOG {
            self.progress.missed.fetch_add(1, Relaxed);
            return;
        }
        let nanos = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos();
        let len = parts.iter().map(|part| part.len()).sum::<usize>() as u32;
        let fields = [0, (nanos >> 32) as u32, nanos as u32, len, len];
        self.block(ENHANCED_PACKET, &fields, parts, &[option(2, 4), direction as u32, 0]);
    }

    fn block(&mut self, kind: u32, fields: &[u32], parts: &[&[u8]], options: &[u32]) {
        let data_len = parts.iter().map(|part| part.len()).sum::<usize>().next_multiple_of(4);
        let len = (4 * (3 + fields.len() + options.len()) + data_len) as u32;
        self.blocks.extend([kind, len].iter().chain(fields).flat_map(|word| word.to_le_bytes()));
        parts.iter().for_each(|part| self.blocks.extend_from_slice(part));
        self.blocks.resize(self.blocks.len().next_multiple_of(4), 0);
        self.blocks.extend(options.iter().chain(&[len]).flat_map(|word| word.to_le_bytes()));
    }

    /// Hands the writer what has been recorded.
    pub(super) fn flush(&mut self) {
        if !self.blocks.is_empty() {
            self.progress.backlog.fetch_add(self.blocks.len(), Relaxed);
            // A writer that has gone says why itself.
            self.to_writer.send(std::mem::take(&mut self.blocks)).ok();
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.flush();
    }
}

fn write_chunks(mut file: File, chunks: &Receiver<Vec<u8>>, progress: &Progress) -> io::Result<()> {
    for chunk in chunks {
        let (written, outcome) = write_all(&mut file, &chunk);
        let (whole, frames) = whole_blocks(&chunk[..written]);
        progress.frames.fetch_add(frames, Relaxed);
        progress.backlog.fetch_sub(chunk.len(), Relaxed);
        // Readers reject a file that ends inside a block. A pipe has no position, and no reader left.
        if whole < written
            && let Ok(end) = file.stream_position()
        {
            file.set_len(end.saturating_sub((written - whole) as u64))?;
        }
        outcome?;
    }
    Ok(())
}

/// Like [`Write::write_all`], but tells how far it got.
fn write_all(file: &mut File, bytes: &[u8]) -> (usize, io::Result<()>) {
    let mut written = 0;
    while written < bytes.len() {
        match file.write(&bytes[written..]) {
            Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
            Ok(len) => written += len,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return (written, Err(error)),
        }
    }
    (written, Ok(()))
}

/// The length of the whole blocks that `bytes` starts with, and how many are frames.
fn whole_blocks(bytes: &[u8]) -> (usize, u64) {
    let word = |at: usize| bytes.get(at..)?.first_chunk().copied().map(u32::from_le_bytes);
    let (mut end, mut frames) = (0, 0);
    while let Some(len) = word(end + 4).filter(|&len| end + len as usize <= bytes.len()) {
        frames += u64::from(word(end) == Some(ENHANCED_PACKET));
        end += len as usize;
    }
    (end, frames)
}

impl Writer {
    /// How the capture went, once [`Writer::done`] has hung up.
    pub(crate) fn finish(self) -> Result<Captured, String> {
        let outcome = self.thread.join().unwrap_or_else(|_| Err(io::Error::other("the writer failed")));
        let (frames, missed) = (self.progress.frames.load(Relaxed), self.progress.missed.load(Relaxed));
        match outcome {
            Ok(()) => Ok(Captured { frames, missed }),
            Err(error) => {
                Err(format!("the capture ended after {frames} frames, which are readable: {error}"))
            }
        }
    }
}
