//! `forward`: a switch, given frames, changes of carrier and time, beside a second reading of the rules.

use dumbnet_stack::time::{Duration, Instant};
use dumbnet_stack::wire::{Alarm, MAX_FRAME_LEN, Port, SwitchId};
use dumbnet_switchd::{Config, Datapath, Switch};

use crate::frames::{self, long_division};
use crate::steps::{self, take};
use crate::{MIB, Target};

/// The forwarding function and the alarms.
pub const FORWARD: Target = Target { name: "forward", seeds, quick_runs: 20_000, max_memory: MIB, check };

const FRAME: u8 = 0;
/// A frame padded to within a few bytes of the largest, on either side.
const LONG_FRAME: u8 = 1;
/// One frame, more often than alarms may be passed on.
const BURST: u8 = 2;
const CARRIER: u8 = 3;
const WAIT: u8 = 4;

const PORTS: u8 = 6;
const ID: [u8; 6] = [0, 0, 0, 0, 0, 17];

fn seeds() -> Vec<Vec<u8>> {
    let seed = |frame: Vec<u8>| {
        // Both come in by port 1. Padded, the first is one byte too long and the second just fits.
        let [frame, fitting] = [1, 8].map(|number| [&[number], &frame[..]].concat());
        let (down, up): (&[u8], &[u8]) = (&[4, 0], &[4, 1]);
        steps::join(&[
            (0, &[0, 13, 0, 5]),
            (FRAME, &frame),
            (CARRIER, down),
            (LONG_FRAME, &frame),
            (LONG_FRAME, &fitting),
            (CARRIER, up),
            (WAIT, &[200]),
        ])
    };
    let alarm = [&[1], &frames::seeds()[4][..]].concat();
    frames::seeds().into_iter().map(seed).chain([steps::join(&[(0, &[]), (BURST, &alarm)])]).collect()
}

/// All that the rules let a switch know.
struct Rules {
    primes: [u16; 2],
    /// By port, from 0.
    carriers: [bool; 256],
}

fn check(input: &[u8]) {
    let steps = steps::split(input);
    let Some((&(_, mut settings), steps)) = steps.split_first() else { return };
    let primes = [take(&mut settings), take(&mut settings)].map(u16::from_be_bytes);
    let mut rules = Rules { primes, carriers: [false; 256] };
    let mut switch = Switch::new(Config { primes, ..Config::new(SwitchId::from_bytes(ID), PORTS) });
    for port in Port::up_to(PORTS - 1) {
        switch.plug(port, 0);
        rules.carriers[usize::from(port.get())] = true;
    }
    Port::up_to(PORTS).for_each(|port| switch.set_speed(port, port.get().into()));

    let mut now = Instant::ZERO;
    for &(kind, mut bytes) in steps {
        let [number] = take(&mut bytes);
        let port = Port::new(number % (PORTS + 1)).unwrap_or(Port::FIRST);
        let mut alarms = Vec::new();
        match kind % 5 {
            FRAME => rules.check(&mut switch, now, port, bytes),
            LONG_FRAME => {
                let mut frame = bytes.to_vec();
                frame.resize(MAX_FRAME_LEN + 1 - usize::from(number) / 8, 0);
                rules.check(&mut switch, now, port, &frame);
            }
            BURST => (0..260).for_each(|_| rules.check(&mut switch, now, port, bytes)),
            CARRIER => {
                let up = take(&mut bytes) != [0];
                rules.carriers[usize::from(port.get())] = up;
                switch.set_carrier(now, port, up, &mut alarms);
            }
            _ => {
                now = now + Duration::from_millis(10) * number.into();
                switch.tick(now, &mut alarms);
                assert!(switch.deadline().is_none_or(|deadline| deadline > now));
            }
        }
        assert!(alarms.len() <= usize::from(PORTS * PORTS));
        for (egress, frame) in alarms {
            let alarm = Alarm::parse(&frame).unwrap();
            assert!(rules.is_up(egress.get()) && alarm.up == rules.is_up(alarm.port.get()));
        }
    }
    assert_eq!(switch.drops_by_name().values().sum::<u64>(), switch.drops().total());
}

impl Rules {
    fn is_up(&self, port: u8) -> bool {
        self.carriers[usize::from(port)]
    }

    fn check(&self, switch: &mut Switch, now: Instant, ingress: Port, frame: &[u8]) {
        let (mut sent, dropped_before) = (Vec::new(), switch.drops().total());
        switch.receive(now, ingress, frame, &mut sent);
        let dropped = switch.drops().total() - dropped_before;
        let sent: Vec<_> = sent.into_iter().map(|(port, frame)| (port.get(), frame)).collect();

        for (egress, out) in &sent {
            assert!(self.is_up(*egress) && out.len() <= MAX_FRAME_LEN);
            assert!(is_nearer_its_end(frame, out), "the frame could circle for ever");
        }
        if let Some((_, [0x98, 0], [0xFD, ..])) = cut(frame) {
            // An alarm goes out of every other live port, or out of none.
            let others = (1..=PORTS).filter(|&port| port != ingress.get() && self.is_up(port));
            assert!(sent.is_empty() || (dropped == 0 && others.eq(sent.iter().map(|(port, _)| *port))));
        } else {
            assert_eq!(sent, Vec::from_iter(self.forward(ingress.get(), frame)));
            assert_eq!(dropped, u64::from(sent.is_empty()), "each drop is counted, once");
        }
    }

    /// What docs/wire.md says becomes of a frame that is no alarm. It shares no code with the switch.
    fn forward(&self, ingress: u8, frame: &[u8]) -> Option<(u8, Vec<u8>)> {
        let (start, ethertype, body) = cut(frame).filter(|_| frame.len() <= MAX_FRAME_LEN)?;
        let mut out = frame.to_vec();
        let egress = match ethertype {
            [0x98, 0] | [0x88, 0x47] => {
                let mut pop = || pop_tag(&mut out, start, ethertype);
                let tag = match pop()? {
                    0 => {
                        let tag = pop()?;
                        out.extend(ID.into_iter().chain([ingress, PORTS, 0, 0, 0, ingress]));
                        out.extend(self.primes.into_iter().flat_map(u16::to_be_bytes));
                        tag
                    }
                    tag => tag,
                };
                if tag == 0xFE { ingress } else { tag }
            }
            [0x98, 1] => {
                let form = usize::from(*body.get(1)?);
                out[start] = body[0].checked_sub(1)?;
                long_division(body.get(2..2 + form % 128)?, self.primes[form / 128])?
            }
            [0x98, 2] => {
                out[start] = body.first()?.checked_sub(1)?;
                let primary = long_division(&frame[..6], self.primes[0])?;
                if primary <= PORTS && !self.is_up(primary) {
                    out.copy_within(6..12, 0);
                }
                long_division(&out[..6], self.primes[0])?
            }
            _ => return None,
        };
        (self.is_up(egress) && out.len() <= MAX_FRAME_LEN).then_some((egress, out))
    }
}

/// Where the path starts, the EtherType, and the bytes from there on.
fn cut(frame: &[u8]) -> Option<(usize, [u8; 2], &[u8])> {
    match frame.get(12..)? {
        [0x81, 0, control, 0, high, low, body @ ..] if control % 16 == 0 => Some((18, [*high, *low], body)),
        [high, low, body @ ..] => Some((14, [*high, *low], body)),
        _ => None,
    }
}

fn pop_tag(frame: &mut Vec<u8>, start: usize, ethertype: [u8; 2]) -> Option<u8> {
    if ethertype == [0x98, 0] {
        return (start < frame.len()).then(|| frame.remove(start));
    }
    let entry = u32::from_be_bytes(*frame[start..].first_chunk()?);
    frame.drain(start..start + 4);
    let is_bottom = entry & 0x100 != 0;
    u8::try_from((entry >> 12).checked_sub(16)?).ok().filter(|_| !is_bottom)
}

/// Whether `out` has fewer tags or fewer hops left than `frame`.
fn is_nearer_its_end(frame: &[u8], out: &[u8]) -> bool {
    let ((_, ethertype, before), (_, same, after)) = (cut(frame).unwrap(), cut(out).unwrap());
    let has_lost = |length: usize| before.get(length..).is_some_and(|rest| after.starts_with(rest));
    ethertype == same
        && match (ethertype, before) {
            ([0x98, 0], [0xFD, hops, ..]) => after[1] < (*hops).min(Alarm::MAX_HOPS) && after[1] > 0,
            ([0x98, 0], _) => has_lost(1) || has_lost(2),
            ([0x88, 0x47], _) => has_lost(4) || has_lost(8),
            _ => after[0] < before[0],
        }
}
