//! The datagrams of a trunk. This code does no I/O.
//!
//! ```text
//! number (8) | slot (1) | first and last (1) | a piece of a frame | tag (16)
//! ```
//!
//! The slot says which cable the frame is on. Slot 0 is no cable's: its datagrams keep the trunk alive, or
//! measure the path. Each direction of each trunk has its own key, and takes each number once.

use dumbnet_stack::drops::Reason;
use dumbnet_stack::wire::MAX_FRAME_LEN;

use super::key::{Key, TAG_LEN};

const HEADER_LEN: usize = 10;
/// What a datagram has beyond its piece of a frame.
pub(super) const OVERHEAD: usize = HEADER_LEN + TAG_LEN;

const FIRST: u8 = 1;
const LAST: u8 = 2;

/// Why a datagram was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Refusal {
    Forged,
    /// It has been here before, or is too old to tell.
    Replayed,
    PieceMissing,
}

impl Reason for Refusal {
    fn name(self) -> &'static str {
        match self {
            Refusal::Forged => "forged",
            Refusal::Replayed => "replayed",
            Refusal::PieceMissing => "piece_missing",
        }
    }
}

/// The two halves of one end of a trunk. The ends differ in `is_first`.
pub(super) fn pair(key: &Key, trunk: usize, is_first: bool) -> (Sealer, Opener) {
    let key = |from_first: bool| key.derive(&[b"trunk", &[from_first.into()], &(trunk as u64).to_be_bytes()]);
    let opener = Opener { key: key(!is_first), window: Window::default(), frame: Vec::new(), awaited: None };
    (Sealer { key: key(is_first), sent: 0 }, opener)
}

pub(super) struct Sealer {
    key: Key,
    sent: u64,
}

impl Sealer {
    /// Gives `send` the parts of each datagram. None has more than `piece_len` bytes of the frame.
    pub(super) fn seal(&mut self, slot: u8, frame: &[u8], piece_len: usize, mut send: impl FnMut(&[&[u8]])) {
        let (mut rest, mut place) = (frame, FIRST);
        while place & LAST == 0 {
            let piece;
            (piece, rest) = rest.split_at(rest.len().min(piece_len));
            place |= if rest.is_empty() { LAST } else { 0 };
            self.sent += 1;
            let mut header = [0; HEADER_LEN];
            header[..8].copy_from_slice(&self.sent.to_be_bytes());
            header[8..].copy_from_slice(&[slot, place]);
            send(&[&header, piece, &self.key.tag(&[&header, piece])]);
            place &= !FIRST;
        }
    }
}

/// The highest number so far, and a bit for it and for each of those just below, as in IPsec (RFC 4303).
#[derive(Default)]
struct Window {
    highest: u64,
    seen: u128,
}

impl Window {
    /// Tells whether `number` is new, and notes it.
    fn admits(&mut self, number: u64) -> bool {
        let shifted = |bits: u128, by: u64| u32::try_from(by).ok().and_then(|by| bits.checked_shl(by));
        if number > self.highest {
            (self.seen, self.highest) = (shifted(self.seen, number - self.highest).unwrap_or(0), number);
        }
        let bit = shifted(1, self.highest - number).filter(|bit| self.seen & bit == 0);
        bit.inspect(|bit| self.seen |= bit).is_some()
    }
}

pub(super) struct Opener {
    key: Key,
    window: Window,
    /// The pieces so far of a long frame, and the number of its next.
    frame: Vec<u8>,
    awaited: Option<u64>,
}

impl Opener {
    /// Gives the slot and the frame that `datagram` completes, if it completes one.
    pub(super) fn open<'a>(&'a mut self, datagram: &'a [u8]) -> Result<Option<(u8, &'a [u8])>, Refusal> {
        let (sealed, tag) = datagram.split_last_chunk().ok_or(Refusal::Forged)?;
        let (&[number @ .., slot, place], piece) =
            sealed.split_first_chunk::<HEADER_LEN>().ok_or(Refusal::Forged)?;
        let number = u64::from_be_bytes(number);
        if !self.key.verifies(&[sealed], tag) {
            return Err(Refusal::Forged);
        } else if !self.window.admits(number) {
            return Err(Refusal::Replayed);
        } else if place == FIRST | LAST {
            return Ok(Some((slot, piece)));
        } else if place == FIRST {
            self.frame.clear();
        } else if self.awaited != Some(number) || self.frame.len() > MAX_FRAME_LEN {
            return Err(Refusal::PieceMissing);
        }
        self.frame.extend_from_slice(piece);
        self.awaited = number.checked_add(1).filter(|_| place != LAST);
        Ok((place == LAST).then_some((slot, &self.frame)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn ends(key: &Key, trunk: usize) -> (Sealer, Opener) {
        (pair(key, trunk, true).0, pair(key, trunk, false).1)
    }

    fn datagrams(sealer: &mut Sealer, frame: &[u8]) -> Vec<Vec<u8>> {
        let mut datagrams = Vec::new();
        sealer.seal(7, frame, 1000, |parts| datagrams.push(parts.concat()));
        datagrams
    }

    #[test]
    fn a_frame_of_any_length_crosses_in_pieces_that_fit() {
        let (mut sealer, mut opener) = ends(&Key::new().unwrap(), 1);
        for len in [0, 14, 999, 1000, 1001, 2000, MAX_FRAME_LEN] {
            let frame: Vec<u8> = (0..=250).cycle().take(len).collect();
            let mut datagrams = datagrams(&mut sealer, &frame);
            assert!(datagrams.iter().all(|datagram| datagram.len() <= 1000 + OVERHEAD));
            let last = datagrams.pop().unwrap();
            datagrams.iter().for_each(|datagram| assert_eq!(opener.open(datagram), Ok(None)));
            assert_eq!(opener.open(&last), Ok(Some((7, &frame[..]))));
        }
    }

    #[test]
    fn a_frame_that_lost_a_piece_is_not_put_together() {
        let (mut sealer, mut opener) = ends(&Key::new().unwrap(), 1);
        let pieces = datagrams(&mut sealer, &[1; 2500]);
        assert_eq!(opener.open(&pieces[0]), Ok(None));
        assert_eq!(opener.open(&pieces[2]), Err(Refusal::PieceMissing));
    }

    #[test]
    fn a_changed_datagram_is_refused_and_so_is_one_from_elsewhere() {
        let key = Key::new().unwrap();
        let (mut sealer, mut opener) = ends(&key, 1);
        let datagram = datagrams(&mut sealer, &[1; 60]).remove(0);
        for index in 0..datagram.len() {
            let mut changed = datagram.clone();
            changed[index] ^= 0x10;
            assert_eq!(opener.open(&changed), Err(Refusal::Forged));
            assert_eq!(opener.open(&datagram[..index]), Err(Refusal::Forged));
        }
        let (other_lab, other_trunk) = (ends(&Key::new().unwrap(), 1).1, ends(&key, 2).1);
        for mut stranger in [other_lab, other_trunk, pair(&key, 1, true).1] {
            assert_eq!(stranger.open(&datagram), Err(Refusal::Forged));
        }
        assert!(opener.open(&datagram).is_ok());
        assert_eq!(opener.open(&datagram), Err(Refusal::Replayed));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn the_window_admits_exactly_the_new_numbers_that_are_recent(numbers in prop::collection::vec(0..400u64, 0..300)) {
            let (mut window, mut seen) = (Window::default(), std::collections::BTreeSet::new());
            for number in numbers {
                let is_recent = seen.last().is_none_or(|highest| number + 128 > *highest);
                prop_assert_eq!(window.admits(number), seen.insert(number) && is_recent);
            }
        }
    }
}
