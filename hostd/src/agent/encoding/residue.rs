//! KeyFlow and KeySet: one number for the whole path, which arrives as it left.

use dumbnet_ctrl::residue::{self, BigUint, PrimeSet};
use dumbnet_stack::wire::residue::Label;
use dumbnet_stack::wire::{EtherType, Header};

use super::{Arrived, DropReason, Encoding, Job, Written};

pub(super) fn write_keyflow(job: &Job<'_>) -> Option<Written> {
    write(job, Encoding::KeyFlow, PrimeSet::First, &residue::keyflow(job.view, job.path)?)
}

pub(super) fn write_keyset(job: &Job<'_>) -> Option<Written> {
    let (set, number) = residue::keyset(job.view, job.path)?;
    write(job, Encoding::KeySet, set, &number)
}

fn write(job: &Job<'_>, encoding: Encoding, set: PrimeSet, number: &BigUint) -> Option<Written> {
    let mut written = Written { encoding, labels: vec![number.to_string()], ..Written::default() };
    Header {
        destination: job.destination,
        source: job.source,
        priority: None,
        ethertype: EtherType::RESIDUE,
    }
    .emit(&mut written.header);
    let (hops_left, second_prime) = (hop_count(job.path.hops.len())?, set == PrimeSet::Second);
    Label { hops_left, second_prime, number: &number.to_bytes_be() }.emit(&mut written.header).ok()?;
    Some(written)
}

/// What a frame that is to cross so many switches starts with. It reaches its host with one left.
pub(super) fn hop_count(switches: usize) -> Option<u8> {
    u8::try_from(switches + 1).ok()
}

pub(super) fn read(rest: &[u8]) -> Result<Arrived<'_>, DropReason> {
    Ok(Arrived::Addressed(Label::parse(rest)?.1))
}
