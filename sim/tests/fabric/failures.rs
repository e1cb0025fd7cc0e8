use std::cell::Cell;
use std::collections::BTreeSet;
use std::rc::Rc;

use dumbnet_hostd::agent::Event;
use dumbnet_sim::Fault;
use dumbnet_topologies::Node;

use crate::support::{Lab, cabled, ms, ring, topology_with};

const TWO_SPINES: &str = "leafspine,2,3,1";

/// A lab in which h2 is sending to h3, and the first link of that flow's path.
fn flowing(settings: &str) -> (Lab, usize) {
    let mut lab = Lab::start(TWO_SPINES, settings);
    assert_eq!(lab.lost("h2", "h3", 50), 0);
    let way = lab.way("h2", "h3");
    let cable = lab.cable(&way[0], &way[1]);
    (lab, cable)
}

#[test]
fn a_cut_loses_at_most_one_packet_with_the_controller_dead() {
    let (mut lab, cable) = flowing("");
    lab.fabric.apply(Fault::Kill(lab.node("h1")));
    lab.fabric.apply(Fault::Cut(cable));
    assert!(lab.lost("h2", "h3", 3000) <= 1);
    assert!(lab.events().iter().any(|(_, _, event)| matches!(event, Event::Moved { end: Some(_), .. })));
}

#[test]
fn a_blackhole_in_either_direction_heals_with_the_controller_dead() {
    for sides in [[true, true], [true, false], [false, true]] {
        let (mut lab, cable) = flowing("te=single");
        let before = lab.way("h2", "h3");
        lab.fabric.apply(Fault::Kill(lab.node("h1")));
        lab.fabric.apply(Fault::Blackhole(cable, sides));
        assert!(lab.lost("h2", "h3", 3000) <= 110);
        assert_ne!(lab.way("h2", "h3"), before);

        lab.fabric.apply(Fault::Blackhole(cable, [false; 2]));
        assert_eq!(lab.lost("h2", "h3", 500), 0);
        assert_eq!(lab.way("h2", "h3"), before);
    }
}

#[test]
fn a_path_that_is_a_blackhole_before_its_first_echo_is_left_as_soon() {
    let mut lab = Lab::start(TWO_SPINES, "te=single");
    lab.fabric.with_agent(1, |agent, now, io| agent.resolve(now, [10, 0, 0, 3].into(), io));
    lab.fabric.run_for(ms(10));
    let way = lab.way("h2", "h3");
    lab.fabric.apply(Fault::Kill(lab.node("h1")));
    lab.fabric.apply(Fault::Blackhole(lab.cable(&way[0], &way[1]), [true; 2]));
    assert!(lab.lost("h2", "h3", 1000) <= 110);
}

#[test]
fn a_healed_link_is_back_in_use_within_two_seconds() {
    for (fault, repair) in [
        (Fault::Cut as fn(usize) -> Fault, Fault::Mend as fn(usize) -> Fault),
        (|cable| Fault::Blackhole(cable, [true; 2]), |cable| Fault::Blackhole(cable, [false; 2])),
    ] {
        for down_for in [300, 20_000, 300_000] {
            let (mut lab, cable) = flowing("te=single");
            lab.fabric.apply(fault(cable));
            lab.lost("h2", "h3", 300);
            assert_eq!(lab.paths("h2", "h3").iter().filter(|path| path.path.hops.len() == 3).count(), 1);
            lab.fabric.run_for(ms(down_for));
            lab.fabric.apply(repair(cable));
            assert_eq!(lab.lost("h2", "h3", 2000), 0);
            assert!(lab.fabric.views_are_true());
            assert_eq!(lab.paths("h2", "h3").iter().filter(|path| path.path.hops.len() == 3).count(), 2);
        }
    }
}

#[test]
fn every_host_hears_of_any_cut_once_with_the_controller_dead() {
    for spec in
        ["fattree,4".to_owned(), ring(12, 1), ring(12, 2), "torus,4,4".to_owned(), "testbed".to_owned()]
    {
        let topology = topology_with(&spec, 1, 0);
        let between_switches = |cable: &usize| {
            matches!(
                (topology.links[*cable].a.node, topology.links[*cable].b.node),
                (Node::Switch(_), Node::Switch(_))
            )
        };
        for cable in (0..topology.links.len()).filter(between_switches) {
            let mut lab = Lab::of(topology.clone(), "", 0);
            lab.fabric.apply(Fault::Kill(Node::Host(0)));
            lab.fabric.run_for(ms(10));
            lab.events();
            lab.fabric.apply(Fault::Cut(cable));
            lab.fabric.run_for(ms(3));
            let told: Vec<_> = lab
                .events()
                .into_iter()
                .filter_map(|(_, host, event)| match event {
                    Event::Alarm { end, up: false, .. } => Some((host, end)),
                    _ => None,
                })
                .collect();
            assert_eq!(
                told.iter().map(|(host, _)| host).collect::<BTreeSet<_>>().len(),
                topology.hosts.len() - 1,
                "{spec}, cable {cable}"
            );
            assert_eq!(told.iter().collect::<BTreeSet<_>>().len(), told.len());
        }
    }
}

#[test]
fn a_flapping_link_is_damped_but_used_where_it_is_the_only_way() {
    let (mut lab, cable) = flowing("te=single");
    let flapping = lab.way("h2", "h3");
    let flap = |lab: &mut Lab| {
        for fault in [Fault::Cut(cable), Fault::Mend(cable)] {
            lab.fabric.apply(fault);
            lab.lost("h2", "h3", 1200);
        }
    };
    (0..10).for_each(|_| flap(&mut lab));
    assert_eq!(lab.paths("h2", "h3").iter().filter(|path| path.path.hops.len() == 3).count(), 2);
    flap(&mut lab);
    let steady = lab.way("h2", "h3");
    assert_ne!(steady, flapping);

    lab.fabric.apply(Fault::Cut(lab.cable(&steady[0], &steady[1])));
    assert!(lab.lost("h2", "h3", 100) <= 1);
    assert_eq!(lab.way("h2", "h3"), flapping);
}

#[test]
fn a_false_alarm_costs_no_packets_even_on_the_only_way() {
    for controller_lives in [true, false] {
        let mut lab = Lab::start("linear,3", "");
        lab.lost("h2", "h3", 50);
        if !controller_lives {
            lab.fabric.apply(Fault::Kill(lab.node("h1")));
        }
        lab.fabric.apply(Fault::FalseAlarm(lab.host("h2"), lab.cable("s2", "s3")));
        assert_eq!(lab.lost("h2", "h3", 1500), 0);
        assert!(lab.fabric.views_are_true());
        assert_eq!(lab.paths("h2", "h3").len(), 1);
    }
}

#[test]
fn a_host_that_missed_a_patch_catches_up() {
    let (mut lab, cable) = flowing("");
    let deaf = Rc::new(Cell::new(true));
    let (is_deaf, mac) = (deaf.clone(), lab.topology.hosts[lab.host("h3")].mac);
    assert!(lab.pings("h3", "h2"));
    lab.fabric.run_for(ms(3000));
    // Only floods are lost, so that the controller does not take the host for dead.
    lab.fabric.set_tamper(move |frame| {
        !(is_deaf.get()
            && frame[..6] == mac
            && frame.windows(5).any(|at| at[..2] == [0xFF, 0xD1] && at[4] == 10))
    });
    lab.fabric.apply(Fault::Blackhole(cable, [true; 2]));
    let version = |lab: &Lab, host| lab.agent(host).status().version.unwrap();
    let before = version(&lab, "h1");
    assert!(
        lab.fabric.run_until(ms(500), |fabric| fabric.agent(0).unwrap().status().version != Some(before))
    );
    assert_eq!(version(&lab, "h3"), before);
    lab.fabric.run_for(ms(1100));
    assert_eq!(version(&lab, "h3"), version(&lab, "h1"));
    assert!(lab.fabric.views_are_true());
}

#[test]
fn a_first_packet_does_not_trust_paths_from_before_the_controller_restarted() {
    let (mut lab, cable) = flowing("te=single");
    lab.fabric.run_for(ms(3000));
    lab.fabric.apply(Fault::Kill(lab.node("h1")));
    lab.fabric.apply(Fault::Blackhole(cable, [true; 2]));
    lab.fabric.apply(Fault::Start(lab.node("h1")));
    lab.fabric.run_for(ms(3000));
    assert_eq!(lab.lost("h2", "h3", 10), 0);
}

#[test]
fn the_monitor_finds_any_silent_fault_among_fifty_switches_in_half_a_second() {
    for spec in ["torus,5,10", "jellyfish,50,6"] {
        let mut lab = Lab::start(spec, "");
        let between_switches: Vec<usize> = (0..lab.topology.links.len())
            .filter(|&cable| {
                [lab.topology.links[cable].a, lab.topology.links[cable].b]
                    .iter()
                    .all(|end| matches!(end.node, Node::Switch(_)))
            })
            .collect();
        for (turn, &cable) in between_switches.iter().step_by(3).enumerate() {
            lab.fabric.apply(Fault::Blackhole(cable, [[true, true], [true, false], [false, true]][turn % 3]));
            assert!(lab.fabric.run_until(ms(450), |fabric| fabric.views_are_true()), "{spec}, cable {cable}");
            lab.fabric.apply(Fault::Blackhole(cable, [false; 2]));
            assert!(lab.fabric.run_until(ms(2000), |fabric| fabric.views_are_true()));
            lab.fabric.run_for(ms(2000 + 17 * turn as u64));
        }
    }
}

#[test]
fn several_silent_faults_are_found_by_binary_and_k_ary_search_and_nothing_else_is_blamed() {
    for arity in [2, 8, 64] {
        let mut lab = Lab::start("torus,5,5", &format!("search-arity={arity}"));
        let cables =
            [("s1x1", "s1x2"), ("s3x3", "s3x4"), ("s3x3", "s4x3"), ("s5x5", "s5x1"), ("h2x2", "s2x2")];
        cables.iter().for_each(|(a, b)| lab.fabric.apply(Fault::Blackhole(lab.cable(a, b), [true, false])));
        assert!(lab.fabric.run_until(ms(3000), |fabric| fabric.views_are_true()));
        assert_eq!(
            lab.events().iter().filter(|(.., event)| matches!(event, Event::Silent { .. })).count(),
            cables.len()
        );
    }
}

#[test]
fn monitoring_costs_no_more_in_a_larger_fabric() {
    for spec in ["cube,3,3,3", "cube,7,7,7"] {
        let mut lab = Lab::start(spec, "monitor-budget=2000");
        let before = lab.fabric.frames();
        lab.fabric.run_for(ms(10_000));
        let per_second = (lab.fabric.frames() - before) / 10;
        assert!((1000..=2000).contains(&per_second), "{spec}: {per_second} hops a second");
    }
}

#[test]
fn pinging_all_pairs_of_a_slow_fabric_sets_off_no_storm_of_echoes() {
    let mut topology = topology_with("torus,6,6", 1, 0);
    topology.links.iter_mut().for_each(|link| link.settings = "delay=10ms".parse().unwrap());
    let mut lab = Lab::of(topology, "monitor-budget=0", 0);
    let sent = |lab: &Lab| lab.fabric.agents().map(|(_, agent)| agent.counters().control_sent).sum::<u64>();
    let pairs: Vec<_> = (0..36).flat_map(|a| (0..36).map(move |b| (a, b))).filter(|(a, b)| a != b).collect();
    let before = sent(&lab);
    assert_eq!(lab.fabric.ping(&pairs, ms(20_000)), []);
    lab.fabric.run_for(ms(5000));
    // A query and its answer for each pair, and at most one echo and its reply.
    assert!(sent(&lab) - before < 5 * pairs.len() as u64, "{}", sent(&lab) - before);
    assert!(!lab.events().iter().any(|(.., event)| matches!(event, Event::Moved { .. })));
}

#[test]
fn congestion_is_not_taken_for_a_failure() {
    for priority in ["on", "off"] {
        let mut topology = topology_with(&cabled("h1 s1, h2 s1, s1 s2, h3 s2"), 1, 0);
        topology.links[2].settings = "bw=10,max_queue_size=50".parse().unwrap();
        let mut lab = Lab::of(topology, &format!("priority={priority}"), 0);
        let (sent, received) = lab.stream(&[("h2", "h3", 1)], ms(1).mul_f64(0.83), ms(20_000));
        assert!(received.len() < sent * 3 / 4, "the link is not overloaded");
        assert!(
            !lab.events().iter().any(|(.., event)| matches!(event, Event::Silent { .. })),
            "priority {priority}"
        );
    }
}

#[test]
fn new_cables_and_moved_hosts_are_found_and_used() {
    let mut lab = Lab::start("linear,5", "");
    assert!(lab.pings("h1", "h5") && lab.pings("h1", "h3"));
    lab.fabric.add_cable(lab.node("s1"), lab.node("s5")).unwrap();
    assert_eq!(lab.lost("h1", "h5", 100), 0);
    assert_eq!(lab.way("h1", "h5"), ["s1", "s5"]);

    lab.fabric.apply(Fault::Move(lab.cable("h3", "s3"), 4));
    lab.fabric.run_for(ms(100));
    assert!(lab.pings("h1", "h3"));
    assert_eq!(lab.way("h1", "h3"), ["s1", "s5"]);
}

#[test]
fn a_host_with_two_ports_outlives_either_cable() {
    for switch in ["s1", "s2"] {
        let mut lab = Lab::start(&cabled("h1 s3, h2 s1, h2 s2, s1 s3, s2 s3"), "");
        lab.lost("h2", "h1", 20);
        lab.lost("h1", "h2", 20);
        lab.fabric.apply(Fault::Cut(lab.cable("h2", switch)));
        assert!(lab.lost("h2", "h1", 100) + lab.lost("h1", "h2", 100) <= 1);
    }
}
