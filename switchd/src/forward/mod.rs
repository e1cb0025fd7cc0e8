//! Forwarding: a pure function of the frame, the port that it came in by, and the carriers.
//!
//! Each encoding is one module with one function of the same shape.

mod mpls;
mod rdn;
mod residue;
mod tags;

use dumbnet_stack::wire::{Alarm, EtherType, Header, MAX_FRAME_LEN, Port, Stamp, Transmit};

use crate::{Dropped, Ports};

/// A frame that has just come in, cut after its Ethernet header.
#[derive(Clone, Copy)]
struct Arrival<'a> {
    ingress: Port,
    header: &'a [u8],
    body: &'a [u8],
}

/// What becomes of a frame. The new frame is the fields after `egress`, one after the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are the pieces of the frame")]
pub enum Verdict<'a> {
    /// It goes on without its first tag.
    Pop { egress: Port, header: &'a [u8], rest: &'a [u8] },
    /// It goes on without its first two tags, and with a stamp.
    Stamp { egress: Port, header: &'a [u8], rest: &'a [u8], stamp: [u8; Stamp::LEN] },
    /// It goes on with one hop fewer, and perhaps another label in its destination field.
    CountDown { egress: Port, destination: &'a [u8], header_rest: &'a [u8], hops_left: u8, rest: &'a [u8] },
    /// It is an alarm, and has no one way to go.
    Alarm(Alarm),
}

/// Decides what a switch does with `frame`.
#[inline]
pub fn forward<'a>(ports: &Ports, ingress: Port, frame: &'a [u8]) -> Result<Verdict<'a>, Dropped> {
    if frame.len() > MAX_FRAME_LEN {
        return Err(Dropped::TooLong);
    }
    let (Header { ethertype, .. }, body) = Header::parse(frame)?;
    let arrival = Arrival { ingress, header: &frame[..frame.len() - body.len()], body };
    match ethertype {
        EtherType::TAGS if tags::is_alarm(body) => Ok(Verdict::Alarm(Alarm::parse(frame)?)),
        EtherType::TAGS => tags::forward(ports, arrival),
        EtherType::MPLS => mpls::forward(ports, arrival),
        EtherType::RESIDUE => residue::forward(ports, arrival),
        EtherType::RDN => rdn::forward(ports, arrival),
        _ => Err(Dropped::UnknownEtherType),
    }
}

impl Verdict<'_> {
    /// Sends the new frame. An alarm is given back instead.
    #[inline]
    pub fn send(self, out: &mut impl Transmit) -> Option<Alarm> {
        match self {
            Verdict::Pop { egress, header, rest } => out.transmit(egress, &[header, rest]),
            Verdict::Stamp { egress, header, rest, stamp } => out.transmit(egress, &[header, rest, &stamp]),
            Verdict::CountDown { egress, destination, header_rest, hops_left, rest } => {
                out.transmit(egress, &[destination, header_rest, &[hops_left], rest]);
            }
            Verdict::Alarm(alarm) => return Some(alarm),
        }
        None
    }
}
