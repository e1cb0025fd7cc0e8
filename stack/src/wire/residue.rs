//! A whole path as one number, whose remainder by each switch's prime is that switch's port.
//!
//! KeyFlow and KeySet write the number after the header. RDN writes two of 48 bits in the address
//! fields, and only the hop count follows the header.

use alloc::vec::Vec;

use super::{Error, Port, take};

/// What follows [`EtherType::RESIDUE`](super::EtherType::RESIDUE).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label<'a> {
    /// How many more switches may forward the frame. A label is never used up, so it could circle.
    pub hops_left: u8,
    /// Whether switches divide by their second prime (KeySet's α).
    pub second_prime: bool,
    /// The number, big-endian, of at most [`Label::MAX_LEN`] bytes.
    pub number: &'a [u8],
}

impl<'a> Label<'a> {
    /// The most bytes that a number can have.
    pub const MAX_LEN: usize = 127;

    const SECOND_PRIME_BIT: u8 = 0x80;

    /// Splits the bytes after the Ethernet header into the label and the payload.
    pub fn parse(mut bytes: &'a [u8]) -> Result<(Label<'a>, &'a [u8]), Error> {
        let [hops_left, form] = take(&mut bytes, "label")?;
        let length = usize::from(form & !Label::SECOND_PRIME_BIT);
        let (number, payload) = bytes.split_at_checked(length).ok_or(Error::Truncated("label"))?;
        Ok((Label { hops_left, second_prime: form & Label::SECOND_PRIME_BIT != 0, number }, payload))
    }

    /// Appends the label to `frame`, unless its number is too long.
    pub fn emit(&self, frame: &mut Vec<u8>) -> Result<(), Error> {
        let length =
            u8::try_from(self.number.len()).ok().filter(|&length| usize::from(length) <= Label::MAX_LEN);
        let length = length.ok_or(Error::Invalid("label length"))?;
        frame.push(self.hops_left);
        frame.push(if self.second_prime { length | Label::SECOND_PRIME_BIT } else { length });
        frame.extend_from_slice(self.number);
        Ok(())
    }
}

/// The port that a big-endian `number` names at a switch with this `prime`, if it names one.
#[inline]
pub fn port(number: &[u8], prime: u16) -> Option<Port> {
    let prime = core::num::NonZeroU64::new(prime.into())?;
    // A remainder has 16 bits, so six more bytes fit in one division.
    let remainder = number
        .chunks(6)
        .fold(0, |high: u64, chunk| chunk.iter().fold(high, |sum, &byte| sum << 8 | u64::from(byte)) % prime);
    u8::try_from(remainder).ok().and_then(Port::new)
}
