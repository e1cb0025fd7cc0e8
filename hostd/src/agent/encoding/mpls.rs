//! Tags as an MPLS label stack (DumbNet 5.3): a label for each switch, then ø at the bottom.

use dumbnet_ctrl::Envelope;
use dumbnet_stack::wire::Tag;
use dumbnet_stack::wire::mpls::Entry;

use super::{Arrived, DropReason, Encoding, Job, Written};

pub(super) fn write(job: &Job<'_>) -> Written {
    let mut written = Written { encoding: Encoding::Mpls, ..Written::default() };
    let envelope = Envelope { source: job.source, mpls: true, priority: None };
    envelope.emit(job.destination, job.path.tags().map(Tag::from), &mut written.header);
    written
}

pub(super) fn read(rest: &[u8]) -> Result<Arrived<'_>, DropReason> {
    let (entry, payload) = Entry::parse(rest)?;
    match (entry.tag(), entry.bottom) {
        (Some(Tag::End), true) => Ok(Arrived::Addressed(payload)),
        (Some(Tag::End), false) | (Some(_), true) => Err(DropReason::Malformed),
        (Some(_), false) => Err(DropReason::TagsLeft),
        // The label is someone else's, on a network that is shared.
        (None, _) => Ok(Arrived::Foreign),
    }
}
