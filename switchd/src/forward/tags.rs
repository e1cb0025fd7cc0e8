//! DumbNet's own encoding (DumbNet 3.2): the path is a list of ports, and each switch takes one off.

use dumbnet_stack::wire::{MAX_FRAME_LEN, Stamp, Tag};

use super::{Arrival, Verdict};
use crate::{Dropped, Ports};

#[inline]
pub(super) fn forward<'a>(ports: &Ports, frame: Arrival<'a>) -> Result<Verdict<'a>, Dropped> {
    follow(ports, frame, |path| {
        let (&byte, rest) = path.split_first().ok_or(Dropped::Truncated)?;
        Ok((Tag::from_byte(byte), rest))
    })
}

/// Obeys the tags that `pop` takes off the front of the path, however they are written.
#[inline]
pub(super) fn follow<'a>(
    ports: &Ports,
    Arrival { ingress, header, body }: Arrival<'a>,
    pop: impl Fn(&'a [u8]) -> Result<(Tag, &'a [u8]), Dropped>,
) -> Result<Verdict<'a>, Dropped> {
    let way_out = |tag| match tag {
        Tag::Port(port) => ports.egress(port),
        Tag::Bounce => ports.egress(ingress),
        Tag::End => Err(Dropped::PathEnded),
        Tag::Stamp | Tag::Alarm | Tag::Reserved(_) => Err(Dropped::BadTag),
    };
    match pop(body)? {
        (Tag::Stamp, rest) => {
            let (tag, rest) = pop(rest)?;
            let egress = way_out(tag)?;
            if header.len() + rest.len() + Stamp::LEN > MAX_FRAME_LEN {
                return Err(Dropped::TooLong);
            }
            Ok(Verdict::Stamp { egress, header, rest, stamp: ports.stamp(ingress).emit() })
        }
        (tag, rest) => Ok(Verdict::Pop { egress: way_out(tag)?, header, rest }),
    }
}

#[inline]
pub(super) fn is_alarm(path: &[u8]) -> bool {
    path.first() == Some(&Tag::Alarm.to_byte())
}
