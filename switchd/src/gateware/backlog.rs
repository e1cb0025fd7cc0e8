//! Frames that wait for the model, which is far slower than the cables that feed it.

use std::collections::VecDeque;

use dumbnet_stack::wire::{Alarm, Header, MIN_FRAME_LEN, Port, Priority};

/// The most bytes of each class that may wait. More would only make TCP time out.
const LIMIT: usize = 128 * 1024;

#[derive(Debug, Default)]
struct Queue {
    frames: VecDeque<(Port, Vec<u8>)>,
    bytes: usize,
}

/// Control traffic goes first, as it does on a shaped cable. Behind a bulk transfer it would be so
/// late that hosts took the switch for dead.
#[derive(Debug, Default)]
pub(super) struct Backlog {
    control: Queue,
    data: Queue,
}

impl Backlog {
    /// The bytes that a frame takes once it is padded.
    pub(super) fn cost(frame: &[u8]) -> usize {
        frame.len().max(MIN_FRAME_LEN)
    }

    /// Tells whether there was room.
    pub(super) fn push(&mut self, port: Port, frame: &[u8]) -> bool {
        let queue = if is_control(frame) { &mut self.control } else { &mut self.data };
        let fits = queue.bytes + Backlog::cost(frame) <= LIMIT;
        if fits {
            queue.bytes += Backlog::cost(frame);
            queue.frames.push_back((port, frame.to_vec()));
        }
        fits
    }

    pub(super) fn pop(&mut self) -> Option<(Port, Vec<u8>)> {
        let queue = if self.control.frames.is_empty() { &mut self.data } else { &mut self.control };
        queue.frames.pop_front().inspect(|(_, frame)| queue.bytes -= Backlog::cost(frame))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.control.frames.is_empty() && self.data.frames.is_empty()
    }
}

fn is_control(frame: &[u8]) -> bool {
    let priority = Header::parse(frame).ok().and_then(|(header, _)| header.priority);
    priority.is_some_and(|priority| priority.class == Priority::CONTROL.class) || Alarm::parse(frame).is_ok()
}

#[cfg(test)]
mod tests {
    use dumbnet_stack::wire::SwitchId;

    use super::*;

    #[test]
    fn an_alarm_overtakes_a_full_backlog_of_data() {
        let mut backlog = Backlog::default();
        let accepted = (0..2000).filter(|_| backlog.push(Port::FIRST, &[0; 1024])).count();
        assert_eq!(accepted, 128);

        let switch = SwitchId::from_bytes([1; 6]);
        let alarm = Alarm { switch, hops_left: 2, port: Port::FIRST, up: false, changes: 1 }.emit();
        assert!(backlog.push(Port::MAX, &alarm));
        assert_eq!(backlog.pop(), Some((Port::MAX, alarm.to_vec())));
        assert_eq!(std::iter::from_fn(|| backlog.pop()).count(), accepted);
        assert!(backlog.push(Port::FIRST, &[0; 1024]));
    }
}
