//! A tag: one byte of a path, which tells one switch what to do.

use super::Port;

/// What the first byte after the EtherType asks of a switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    /// 1 to 250: send the frame out of this port.
    Port(Port),
    /// 0: append a [`Stamp`](super::Stamp), then act on the next tag.
    Stamp,
    /// 0xFE: send the frame back out of the port that it came in by.
    Bounce,
    /// 0xFD: the frame is an [`Alarm`](super::Alarm).
    Alarm,
    /// 0xFF, the paper's ø: the path is used up, and the payload follows.
    End,
    /// 0xFB and 0xFC, which mean nothing yet.
    Reserved(u8),
}

impl Tag {
    /// The tag that `byte` stands for.
    pub const fn from_byte(byte: u8) -> Tag {
        match (Port::new(byte), byte) {
            (Some(port), _) => Tag::Port(port),
            (None, 0) => Tag::Stamp,
            (None, 0xFD) => Tag::Alarm,
            (None, 0xFE) => Tag::Bounce,
            (None, 0xFF) => Tag::End,
            (None, _) => Tag::Reserved(byte),
        }
    }

    /// The byte on the wire.
    pub const fn to_byte(self) -> u8 {
        match self {
            Tag::Port(port) => port.get(),
            Tag::Stamp => 0,
            Tag::Alarm => 0xFD,
            Tag::Bounce => 0xFE,
            Tag::End => 0xFF,
            Tag::Reserved(byte) => byte,
        }
    }
}

impl From<Port> for Tag {
    fn from(port: Port) -> Tag {
        Tag::Port(port)
    }
}
