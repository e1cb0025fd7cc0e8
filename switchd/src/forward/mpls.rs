//! Tags as MPLS labels (DumbNet 5.3).
//!
//! Every hop takes a label off, so no frame can circle, and the time to live is left alone.

use dumbnet_stack::wire::Tag;
use dumbnet_stack::wire::mpls::Entry;

use super::{Arrival, Verdict, tags};
use crate::{Dropped, Ports};

#[inline]
pub(super) fn forward<'a>(ports: &Ports, frame: Arrival<'a>) -> Result<Verdict<'a>, Dropped> {
    tags::follow(ports, frame, |stack| {
        let (entry, rest) = Entry::parse(stack)?;
        match entry.tag().ok_or(Dropped::BadLabel)? {
            // Without its bottom entry the next switch would read the payload as labels.
            tag if entry.bottom && tag != Tag::End => Err(Dropped::BadLabel),
            tag => Ok((tag, rest)),
        }
    })
}
