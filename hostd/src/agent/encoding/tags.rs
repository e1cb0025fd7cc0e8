//! DumbNet's own encoding (5.1): a byte for each switch, then ø.

use dumbnet_ctrl::Envelope;
use dumbnet_stack::wire::Tag;

use super::{Arrived, DropReason, Job, Written};

pub(super) fn write(job: &Job<'_>) -> Written {
    let mut written = Written::default();
    let envelope = Envelope { source: job.source, mpls: false, priority: None };
    envelope.emit(job.destination, job.path.tags().map(Tag::from), &mut written.header);
    written
}

pub(super) fn read(rest: &[u8]) -> Result<Arrived<'_>, DropReason> {
    let (&tag, payload) = rest.split_first().ok_or(DropReason::Malformed)?;
    match Tag::from_byte(tag) {
        Tag::End => Ok(Arrived::Addressed(payload)),
        Tag::Alarm => Ok(Arrived::Alarm),
        _ => Err(DropReason::TagsLeft),
    }
}
