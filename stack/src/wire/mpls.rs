//! Tags written as an MPLS label stack (RFC 3032), which commodity switches can forward (DumbNet 5.3).

use super::{Error, Tag, take};

/// Labels 0 to 15 are reserved, so tag `t` travels as label `16 + t`.
pub const FIRST_LABEL: u32 = 16;

/// One entry of the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The label: 20 bits.
    pub label: u32,
    /// The traffic class: 3 bits.
    pub class: u8,
    /// Whether this is the last entry.
    pub bottom: bool,
    /// The time to live.
    pub ttl: u8,
}

impl Entry {
    /// The length on the wire.
    pub const LEN: usize = 4;

    /// The entry that carries `tag`. Only the end marker is at the bottom of the stack.
    pub fn of_tag(tag: Tag) -> Entry {
        Entry {
            label: FIRST_LABEL + u32::from(tag.to_byte()),
            class: 0,
            bottom: tag == Tag::End,
            ttl: u8::MAX,
        }
    }

    /// The tag that the entry carries, if its label stands for one.
    pub fn tag(&self) -> Option<Tag> {
        u8::try_from(self.label.checked_sub(FIRST_LABEL)?).ok().map(Tag::from_byte)
    }

    /// Splits a stack into its top entry and the rest.
    pub fn parse(mut stack: &[u8]) -> Result<(Entry, &[u8]), Error> {
        let bytes @ [_, _, flags, ttl] = take(&mut stack, "label stack")?;
        let label = u32::from_be_bytes(bytes) >> 12;
        Ok((Entry { label, class: flags >> 1 & 7, bottom: flags & 1 == 1, ttl }, stack))
    }

    /// The bytes on the wire.
    pub fn emit(&self) -> [u8; Entry::LEN] {
        let flags = u32::from(self.class & 7) << 1 | u32::from(self.bottom);
        (self.label << 12 | flags << 8 | u32::from(self.ttl)).to_be_bytes()
    }
}
