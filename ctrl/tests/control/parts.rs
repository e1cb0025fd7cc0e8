use dumbnet_ctrl::{Envelope, Outbox, Parts};
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::{Message, Part};
use dumbnet_stack::wire::{Header, MTU, Mac, Port, SwitchId};

const SENDER: Mac = Mac([2, 0, 0, 0, 0, 1]);

fn long_message() -> (Message, Vec<Part>) {
    let message = Message::Seek(
        (0..2000).map(|id| End { switch: SwitchId::new(id).unwrap(), port: Port::FIRST }).collect(),
    );
    let mut frames: Vec<(Port, Vec<u8>)> = Vec::new();
    Outbox::new(Envelope { source: SENDER, mpls: false, priority: None }, &mut frames).send(
        Port::FIRST,
        Mac::BROADCAST,
        [],
        &message,
    );
    let part = |(_, frame): &(Port, Vec<u8>)| match Message::parse(&frame[Header::MIN_LEN + 1..]).unwrap().0 {
        Message::Part(part) if frame.len() <= MTU => part,
        other => panic!("{other:?}"),
    };
    (message, frames.iter().map(part).collect())
}

#[test]
fn a_second_sending_fills_the_gaps_of_the_first() {
    let (message, parts) = long_message();
    let mut waiting = Parts::default();
    for part in parts.iter().skip(1).rev() {
        assert_eq!(waiting.add(SENDER, part.clone()), Ok(None));
    }
    assert_eq!(waiting.add(SENDER, parts[0].clone()), Ok(Some(message)));
}

#[test]
fn parts_that_do_not_add_up_are_refused() {
    let (_, mut parts) = long_message();
    let mut waiting = Parts::default();
    assert!(waiting.add(SENDER, Part { index: parts[0].count, ..parts[0].clone() }).is_err());
    parts[1].bytes[9] ^= 1;
    assert!(parts.into_iter().map(|part| waiting.add(SENDER, part)).last().unwrap().is_err());
}
