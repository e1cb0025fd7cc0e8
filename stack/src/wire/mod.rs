//! The bytes on a cable, as `docs/wire.md` gives them.
//!
//! Each format is a plain struct with `parse` and `emit`. Parsing checks lengths and never panics.

#![forbid(unsafe_code)]

mod alarm;
mod ethernet;
pub mod fabric;
mod ids;
pub mod message;
pub mod mpls;
pub mod residue;
mod stamp;
mod tag;

pub use alarm::Alarm;
pub use ethernet::{EtherType, Header, Priority};
pub use ids::{InvalidId, Mac, Port, SwitchId};
pub use stamp::Stamp;
pub use tag::Tag;

/// The longest frame that any node sends or accepts, without its check sequence.
pub const MAX_FRAME_LEN: usize = 9216;

/// The length to which Ethernet pads a frame, without its check sequence.
pub const MIN_FRAME_LEN: usize = 60;

/// The largest IP packet that a host sends.
pub const MTU: usize = 1500;

/// Where protocol logic puts the frames that it sends: real ports, or the simulator's.
pub trait Transmit {
    /// Sends one frame, made of `parts` in order, out of `port`. Never blocks: a full port drops.
    fn transmit(&mut self, port: Port, parts: &[&[u8]]);
}

/// Collects the frames, for tests.
impl Transmit for alloc::vec::Vec<(Port, alloc::vec::Vec<u8>)> {
    fn transmit(&mut self, port: Port, parts: &[&[u8]]) {
        self.push((port, parts.concat()));
    }
}

/// Why bytes are not the format that they were read as.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes end inside the named part.
    #[error("the frame ends inside its {0}")]
    Truncated(&'static str),
    /// The named field holds a value that has no meaning.
    #[error("the frame's {0} is not valid")]
    Invalid(&'static str),
    /// A host of a later release sent the message.
    #[error("the message has format version {0}, which this release does not read")]
    Version(u8),
}

/// Takes the next `N` bytes, which belong to `part`, off the front of `bytes`.
fn take<const N: usize>(bytes: &mut &[u8], part: &'static str) -> Result<[u8; N], Error> {
    let (first, rest) = bytes.split_first_chunk().ok_or(Error::Truncated(part))?;
    *bytes = rest;
    Ok(*first)
}

/// FNV-1a: a short name for some bytes, the same in every release. It is no defence against a forger.
pub fn digest(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0x811C_9DC5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}
