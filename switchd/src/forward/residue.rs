//! KeyFlow and KeySet: the way out is the label's remainder by one of the switch's two primes.

use dumbnet_stack::wire::Port;
use dumbnet_stack::wire::residue::{self, Label};

use super::{Arrival, Verdict};
use crate::{Dropped, Ports};

/// The length of an address field.
pub(super) const ADDRESS_LEN: usize = 6;

#[inline]
pub(super) fn forward<'a>(ports: &Ports, frame: Arrival<'a>) -> Result<Verdict<'a>, Dropped> {
    let (label, _) = Label::parse(frame.body)?;
    let (hops_left, rest) = count_down(frame.body)?;
    let egress = way_out(ports, label.number, ports.prime(label.second_prime)?)?;
    let (destination, header_rest) = frame.header.split_at(ADDRESS_LEN);
    Ok(Verdict::CountDown { egress, destination, header_rest, hops_left, rest })
}

/// Splits off the hop count, less this hop.
#[inline]
pub(super) fn count_down(body: &[u8]) -> Result<(u8, &[u8]), Dropped> {
    let (hops_left, rest) = body.split_first().ok_or(Dropped::Truncated)?;
    Ok((hops_left.checked_sub(1).ok_or(Dropped::OutOfHops)?, rest))
}

#[inline]
pub(super) fn way_out(ports: &Ports, number: &[u8], prime: u16) -> Result<Port, Dropped> {
    ports.egress(residue::port(number, prime).ok_or(Dropped::BadLabel)?)
}
