//! What the agent gives its host: queues, broadcasts, isolation, and routes of its own.

use std::net::Ipv4Addr;

use dumbnet_hostd::agent::routing::{Choice, Needs, Request, Routing, Rule};
use dumbnet_hostd::agent::{DropReason, Event};
use dumbnet_sim::Fault;
use dumbnet_stack::wire::Port;

use crate::support::{Lab, cabled, ms};

pub(crate) fn dropped(lab: &Lab, host: &str, reason: DropReason) -> u64 {
    lab.agent(host).counters().drops.get(&reason).copied().unwrap_or(0)
}

fn send(lab: &mut Lab, from: &str, to: Ipv4Addr, count: u64) -> Vec<(usize, u64)> {
    for number in 0..count {
        let packet = lab.fabric.datagram(lab.host(from), to, 1, number, 100);
        lab.fabric.send(lab.host(from), &packet);
    }
    lab.fabric.run_for(ms(1000));
    lab.fabric.take_received().iter().map(|received| (received.host, received.number)).collect()
}

#[test]
fn packets_wait_in_order_for_their_path_up_to_a_bound() {
    let mut lab = Lab::start("linear,3", "");
    let to = lab.ip("h3");
    assert_eq!(send(&mut lab, "h2", to, 300), (0..256).map(|number| (2, number)).collect::<Vec<_>>());
    assert_eq!(dropped(&lab, "h2", DropReason::QueueFull), 44);
    assert_eq!(lab.agent("h2").counters().queries, 1);
}

#[test]
fn an_address_that_nobody_has_is_reported_and_floods_nothing() {
    let mut lab = Lab::start("linear,3", "monitor-budget=0");
    let (nobody, heard) = (Ipv4Addr::new(10, 9, 9, 9), lab.agent("h3").counters().control_received);
    assert_eq!(send(&mut lab, "h2", nobody, 1), []);
    assert!(lab.events().iter().any(|(.., event)| *event == Event::Unknown { ip: nobody.into() }));
    assert_eq!(
        (dropped(&lab, "h2", DropReason::NoPath), lab.agent("h3").counters().control_received),
        (1, heard)
    );
}

#[test]
fn a_broadcast_reaches_each_host_once_at_a_limited_rate() {
    let mut lab = Lab::start("fattree,4", "");
    for to in [Ipv4Addr::BROADCAST, Ipv4Addr::new(10, 255, 255, 255), Ipv4Addr::new(224, 0, 0, 251)] {
        let mut received = send(&mut lab, "h3", to, 1);
        received.sort_unstable();
        assert_eq!(received, (0..16).filter(|&host| host != 2).map(|host| (host, 0)).collect::<Vec<_>>());
    }
    assert_eq!(send(&mut lab, "h3", Ipv4Addr::BROADCAST, 1000).len(), 201 * 15);
    assert_eq!(dropped(&lab, "h3", DropReason::BroadcastLimit), 799);
}

#[test]
fn a_host_cannot_send_as_another() {
    let mut lab = Lab::start("linear,3", "");
    let forged = lab.fabric.datagram(lab.host("h1"), lab.ip("h3"), 1, 0, 100);
    lab.fabric.send(lab.host("h2"), &forged);
    assert_eq!(dropped(&lab, "h2", DropReason::ForgedSource), 1);
}

/// Two spines, s1 and s2. The red hosts may use only s2.
const TENANTS: &str = r#"
links = ["s1 s3", "s2 s3", "s1 s4", "s2 s4", "h1 s3", "h2 s3", "h3 s4", "h4 s3", "h5 s4"]
switches = { s1 = {}, s2 = {}, s3 = {}, s4 = {} }
networks = { red = { switches = ["s2", "s3", "s4"] } }
[hosts]
h1 = {}
h2 = { network = "red" }
h3 = { network = "red" }
h4 = { network = "blue" }
h5 = { network = "blue" }
"#;

#[test]
fn nothing_crosses_between_networks() {
    let mut lab = Lab::start(TENANTS, "");
    assert!(lab.pings("h2", "h3") && lab.pings("h4", "h5"));
    assert!(
        !lab.pings("h2", "h4") && !lab.pings("h5", "h3") && !lab.pings("h1", "h2") && !lab.pings("h2", "h1")
    );
    assert_eq!(send(&mut lab, "h2", Ipv4Addr::BROADCAST, 1), [(2, 0)]);
    assert_eq!(
        lab.fabric
            .agents()
            .filter_map(|(_, agent)| agent.counters().drops.get(&DropReason::WrongNetwork))
            .count(),
        0
    );
}

#[test]
fn a_network_keeps_to_its_own_switches_even_when_they_fail() {
    let mut lab = Lab::start(TENANTS, "");
    assert!(lab.pings("h2", "h3"));
    assert_eq!(
        (lab.paths("h2", "h3").len(), lab.way("h2", "h3")),
        (1, ["s3", "s2", "s4"].map(String::from).to_vec())
    );
    assert_eq!(pin(&mut lab, "h2", "h3", &[1, 2, 3]), Some((1, Rule::Policy)));
    lab.fabric.apply(Fault::Kill(lab.node("s2")));
    lab.fabric.run_for(ms(100));
    assert!(!lab.pings("h2", "h3") && lab.pings("h4", "h5"));
}

#[test]
fn a_hosts_whole_view_is_all_that_its_network_may_use() {
    let mut lab = Lab::start(TENANTS, "");
    for (host, links) in [("h1", 4), ("h2", 2), ("h4", 4)] {
        lab.fabric.with_agent(lab.host(host), |agent, now, io| agent.fetch_whole_view(now, io));
        lab.fabric.run_for(ms(10));
        assert!(!lab.agent(host).awaits_whole_view());
        assert_eq!(lab.agent(host).topology().links().count(), links, "{host}");
    }
}

fn ports(numbers: &[u8]) -> Vec<Port> {
    numbers.iter().map(|&number| Port::new(number).unwrap()).collect()
}

/// The hop and rule by which a route is refused.
fn pin(lab: &mut Lab, from: &str, to: &str, tags: &[u8]) -> Option<(usize, Rule)> {
    let (host, ip) = (lab.host(from), lab.ip(to).into());
    lab.events();
    lab.fabric.with_agent(host, |agent, now, io| agent.pin(now, ip, Port::FIRST, ports(tags), io));
    lab.fabric.run_for(ms(10));
    let verdict = lab.events().into_iter().find_map(|(.., event)| match event {
        Event::Pinned { refused, .. } => Some(refused),
        _ => None,
    });
    verdict.unwrap().map(|broken| (broken.hop, broken.rule))
}

/// s1 and s2 are joined directly, by s3, and by s4 and s5, which no path graph holds.
fn three_ways() -> Lab {
    let links = "s1:1 s2:1, s1:2 s3:1, s3:2 s2:2, s1:3 s4:1, s4:2 s5:1, s5:2 s2:3, h1 s3:3, h2 s1:4, h3 s2:4";
    Lab::start(&cabled(links), "")
}

#[test]
fn a_pinned_route_is_taken_while_it_works_and_a_refused_one_changes_nothing() {
    let mut lab = three_ways();
    assert_eq!(pin(&mut lab, "h2", "h3", &[3, 2, 2, 4]), None);
    for (tags, refusal) in [
        (&[3, 9][..], (2, Rule::RealLink)),
        (&[3, 1, 1, 4], (2, Rule::LoopFree)),
        (&[1], (1, Rule::Destination)),
        (&[1, 4, 4], (2, Rule::Destination)),
        (&[], (0, Rule::Destination)),
    ] {
        assert_eq!(pin(&mut lab, "h2", "h3", tags), Some(refusal), "{tags:?}");
    }
    assert_eq!((lab.lost("h2", "h3", 10), lab.way("h2", "h3").join(" ")), (0, "s1 s4 s5 s2".into()));

    let cable = lab.cable("s4", "s5");
    lab.fabric.apply(Fault::Cut(cable));
    assert!(lab.lost("h2", "h3", 100) <= 1);
    lab.fabric.apply(Fault::Mend(cable));
    assert_eq!((lab.lost("h2", "h3", 2000), lab.way("h2", "h3").join(" ")), (0, "s1 s4 s5 s2".into()));

    let ip = lab.ip("h3").into();
    lab.fabric.with_agent(1, |agent, _, _| agent.unpin(ip));
    assert_eq!((lab.lost("h2", "h3", 10), lab.way("h2", "h3").join(" ")), (0, "s1 s2".into()));
}

struct Fixed(Choice);

impl Routing for Fixed {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        assert_eq!(request.topology.switches().count(), 5);
        self.0.clone()
    }

    fn needs(&self) -> Needs {
        let mut needs = Needs::default();
        needs.whole_view = true;
        needs
    }
}

#[test]
fn a_routing_function_gets_its_path_or_if_that_is_nonsense_the_default() {
    let path = |tags: &[u8]| Choice::Path(Port::FIRST, ports(tags));
    for (choice, way, fallbacks) in [
        (path(&[3, 2, 2, 4]), "s1 s4 s5 s2", 0),
        (path(&[7, 7]), "s1 s2", 10),
        (Choice::Route(99), "s1 s2", 10),
    ] {
        let mut lab = three_ways();
        lab.fabric.with_agent(1, |agent, _, _| agent.set_routing(Box::new(Fixed(choice))));
        assert_eq!((lab.lost("h2", "h3", 10), lab.way("h2", "h3").join(" ")), (0, way.into()));
        assert_eq!(lab.agent("h2").counters().routing_fallbacks, fallbacks);
    }
}
