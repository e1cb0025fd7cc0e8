//! A host that asks too much, or speaks a later version, harms nobody else.

use std::net::Ipv4Addr;

use dumbnet_hostd::agent::DropReason;
use dumbnet_stack::wire::message::{Address, Message, Query};
use dumbnet_stack::wire::{EtherType, Header, Mac, Port, Transmit};

use crate::hosts::dropped;
use crate::support::{Lab, ms};

/// On `single,4`: a query from h2 to the controller, made without h2's agent.
fn query_from_h2(lab: &Lab) -> Vec<u8> {
    let [destination, source] = [0, 1].map(|host| Mac(lab.topology.hosts[host].mac));
    let mut frame = Vec::new();
    Header { destination, source, priority: None, ethertype: EtherType::TAGS }.emit(&mut frame);
    frame.extend([1, 0xFF]);
    let (target, way_back) = (Address::Ip(lab.ip("h4")), vec![Port::new(2).unwrap()]);
    let query =
        Query { target, span: 4, slack: 1, splits: false, emergency: false, shortcut: None, way_back };
    Message::Query(query).emit(&mut frame).unwrap();
    frame
}

fn put_on_h2s_cable(lab: &mut Lab, frame: &[u8], copies: usize) {
    lab.fabric.with_agent(1, |_, _, io| (0..copies).for_each(|_| io.transmit(Port::FIRST, &[frame])));
}

#[test]
fn a_controller_answers_one_host_at_a_fixed_rate_and_the_others_at_once() {
    let mut lab = Lab::start("single,4", "");
    let query = query_from_h2(&lab);
    put_on_h2s_cable(&mut lab, &query, 258);
    lab.fabric.run_for(ms(1));
    assert_eq!(dropped(&lab, "h1", DropReason::Refused), 1);

    for _ in 0..1000 {
        put_on_h2s_cable(&mut lab, &query, 20);
        lab.fabric.run_for(ms(1));
    }
    assert_eq!(dropped(&lab, "h1", DropReason::Refused), 1 + 20_000 - 1000);

    put_on_h2s_cable(&mut lab, &query, 1000);
    assert_eq!(lab.fabric.ping(&[(2, 3)], ms(2)), []);
    assert_eq!(lab.agent("h3").counters().queries, 1);
}

#[test]
fn a_program_that_scans_every_address_fills_only_its_own_hosts_queue() {
    let mut lab = Lab::start("single,4", "");
    for number in 0..4097 {
        let packet = lab.fabric.datagram(1, Ipv4Addr::from_bits(0x0A01_0000 + number), 1, 0, 100);
        lab.fabric.send(1, &packet);
    }
    assert_eq!(dropped(&lab, "h2", DropReason::QueueFull), 1);
    assert_eq!(lab.fabric.ping(&[(2, 3)], ms(2)), []);
    lab.fabric.run_for(ms(30_000));
    assert_eq!(dropped(&lab, "h2", DropReason::NoPath), 4096);
    assert!(lab.pings("h2", "h3"));
}

#[test]
fn a_message_of_a_newer_version_is_counted_under_that_name() {
    let mut lab = Lab::start("single,4", "");
    let mut query = query_from_h2(&lab);
    query[Header::MIN_LEN + 2] += 1;
    put_on_h2s_cable(&mut lab, &query, 1);
    lab.fabric.run_for(ms(1));
    assert_eq!(
        (dropped(&lab, "h1", DropReason::NewerVersion), dropped(&lab, "h1", DropReason::Malformed)),
        (1, 0)
    );
}
