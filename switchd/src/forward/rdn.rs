//! RDN: a primary label in the destination field, and an emergency label in the source field for
//! the switch that finds its way out dead.

use super::residue::{ADDRESS_LEN, count_down, way_out};
use super::{Arrival, Verdict};
use crate::{Dropped, Ports};

#[inline]
pub(super) fn forward<'a>(ports: &Ports, frame: Arrival<'a>) -> Result<Verdict<'a>, Dropped> {
    let (hops_left, rest) = count_down(frame.body)?;
    let (primary, header_rest) = frame.header.split_at(ADDRESS_LEN);
    let emergency = &header_rest[..ADDRESS_LEN];
    let prime = ports.prime(false)?;
    let (egress, destination) = match way_out(ports, primary, prime) {
        // Equal labels mean that a switch has swapped already, and this is a second failure.
        Err(Dropped::PortDown) if primary != emergency => (way_out(ports, emergency, prime)?, emergency),
        egress => (egress?, primary),
    };
    Ok(Verdict::CountDown { egress, destination, header_rest, hops_left, rest })
}
