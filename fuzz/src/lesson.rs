//! `lesson`: a copy of the tag parser with one planted bug. See docs/lessons/7-fuzzing.md.

use dumbnet_stack::wire::{Port, SwitchId};
use dumbnet_switchd::{Config, Ports, Verdict, forward};

use crate::{KIB, Target};

/// The target that is meant to fail.
pub const LESSON: Target = Target { name: "lesson", seeds, quick_runs: 500_000, max_memory: 32 * KIB, check };

const ADDRESSES_LEN: usize = 12;
const HEADER_LEN: usize = 14;
const PRIORITY_TAG_LEN: usize = 4;

/// The port that a frame of tags should leave by, and what follows the tags that are used up.
fn parse_tags(frame: &[u8], ingress: u8) -> Option<(u8, &[u8])> {
    let mut at = match frame.get(ADDRESSES_LEN..)? {
        [0x98, 0, ..] => HEADER_LEN,
        [0x81, 0, control, 0, 0x98, 0, ..] if control & 0x0F == 0 => HEADER_LEN + PRIORITY_TAG_LEN,
        _ => return None,
    };
    let mut tag = *frame.get(at)?;
    if tag == 0 {
        // A stamp needs a second tag, which says where to go.
        if frame.len() < HEADER_LEN + 2 {
            return None;
        }
        at += 1;
        tag = frame[at];
    }
    match tag {
        1..=250 => Some((tag, &frame[at + 1..])),
        0xFE => Some((ingress, &frame[at + 1..])),
        _ => None,
    }
}

fn seeds() -> Vec<Vec<u8>> {
    let addresses = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
    let paths: [&[u8]; 2] = [&[0x98, 0, 0, 2, 0xFF], &[0x81, 0, 0xE0, 0, 0x98, 0, 2, 0xFF]];
    paths.map(|path| [&addresses, path].concat()).into()
}

/// The property: the copy agrees with the real switch.
fn check(frame: &[u8]) {
    let mut ports = Ports::new(&Config::new(SwitchId::from_bytes([1; 6]), Port::MAX.get()));
    Port::up_to(Port::MAX.get()).for_each(|port| _ = ports.set_carrier(port, true));
    let real = match forward(&ports, Port::FIRST, frame) {
        Ok(Verdict::Pop { egress, header, rest } | Verdict::Stamp { egress, header, rest, .. }) => {
            header.ends_with(&[0x98, 0]).then_some((egress.get(), rest))
        }
        _ => None,
    };
    assert_eq!(parse_tags(frame, Port::FIRST.get()), real);
}
