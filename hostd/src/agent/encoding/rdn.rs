//! RDN: the primary and emergency labels take the place of the two addresses.

use dumbnet_ctrl::residue;
use dumbnet_stack::wire::{EtherType, Header, Mac};

use super::residue::hop_count;
use super::{Arrived, DropReason, Encoding, Job, Written};

pub(super) fn write(job: &Job<'_>) -> Option<Written> {
    let labels = residue::rdn(job.view, job.path, job.tolls)?;
    let both = [labels.primary, labels.emergency];
    let [destination, source] = both.map(|label| {
        let [_, _, field @ ..] = label.to_be_bytes();
        Mac(field)
    });
    let mut header = Vec::new();
    Header { destination, source, priority: None, ethertype: EtherType::RDN }.emit(&mut header);
    header.push(hop_count(labels.hops)?);
    Some(Written {
        header,
        encoding: Encoding::Rdn,
        labels: both.iter().map(u64::to_string).collect(),
        unprotected: labels.unprotected,
    })
}

pub(super) fn read(rest: &[u8]) -> Result<Arrived<'_>, DropReason> {
    let (_hops_left, payload) = rest.split_first().ok_or(DropReason::Malformed)?;
    Ok(Arrived::Unaddressed(payload))
}
