//! `messages`: control messages, whole and in parts.

use dumbnet_ctrl::{Envelope, Outbox, Parts};
use dumbnet_stack::wire::message::{self, Carried, Message};
use dumbnet_stack::wire::{Error, Header, MAX_FRAME_LEN, Mac, Port, Stamp};

use crate::{MIB, Target, stored};

/// The messages that hosts send each other.
pub const MESSAGES: Target = Target { name: "messages", seeds, quick_runs: 20_000, max_memory: MIB, check };

/// The payload of each message that the compatibility tests keep.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let payload = |line: &str| {
        let sample: serde_json::Value = serde_json::from_str(line).unwrap();
        let mut payload = Vec::new();
        serde_json::from_value::<Message>(sample["message"].clone()).unwrap().emit(&mut payload).unwrap();
        payload
    };
    stored("messages.jsonl").lines().map(payload).collect()
}

fn check(payload: &[u8]) {
    match Message::parse(payload) {
        Ok((message, trailer)) => {
            assert!(payload.ends_with(trailer));
            assert_eq!(message::stamps(trailer).count(), trailer.len() / Stamp::LEN);
            check_message(&message);
        }
        Err(Error::Version(version)) => assert!(version != message::VERSION && payload[0] == 0xD0 | version),
        Err(_) => {}
    }
    // A body needs no right length before it, and may be longer than a frame.
    if let Ok(message) = Message::from_body(payload.get(3..).unwrap_or_default()) {
        check_message(&message);
    }
    let frame = Carried { network: Default::default(), ethertype: 0, payload: payload.to_vec() };
    check_message(&Message::Carried(frame));
}

/// A message that is sent arrives as it was, even if its parts come last to first.
fn check_message(message: &Message) {
    assert_eq!(Message::from_body(&message.to_body()).as_ref(), Ok(message));
    let (sender, mut frames, mut parts) = (Mac([2; 6]), Vec::new(), Parts::default());
    if let Message::Part(part) = message {
        return assert!(!matches!(parts.add(sender, part.clone()), Ok(Some(Message::Part(_)))));
    }
    let envelope = Envelope { source: sender, mpls: false, priority: None };
    Outbox::new(envelope, &mut frames).reply(Port::FIRST, Mac::BROADCAST, &[], message);
    let arrived = frames.iter().rev().filter_map(|(_, frame)| {
        assert!(frame.len() <= MAX_FRAME_LEN);
        match Message::parse(&frame[Header::MIN_LEN + 1..]).unwrap() {
            (Message::Part(part), _) => parts.add(sender, part).unwrap(),
            (whole, _) => Some(whole),
        }
    });
    assert_eq!(arrived.collect::<Vec<_>>(), std::slice::from_ref(message));
}
