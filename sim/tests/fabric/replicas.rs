use std::collections::BTreeSet;

use dumbnet_hostd::agent::Event;
use dumbnet_sim::{Fabric, Fault};
use dumbnet_topologies::Node;

use crate::support::{Lab, ms, topology_with};

fn three_controllers() -> Lab {
    Lab::of(topology_with("leafspine,2,5,1", 3, 0), "", 0)
}

/// The host that all living controllers have elected.
fn elected(fabric: &Fabric) -> Option<usize> {
    let controllers = fabric.agents().map(|(_, agent)| agent.status()).filter(|status| status.controller);
    let leaders: BTreeSet<_> = controllers.map(|status| status.leader.filter(|_| status.majority)).collect();
    let leader = leaders.first().copied().flatten().filter(|_| leaders.len() == 1)?;
    let host = usize::from(leader.octets()[3]) - 1;
    fabric.agent(host).map(|_| host)
}

#[test]
fn a_new_leader_takes_over_within_a_second_and_numbers_patches_on() {
    let mut lab = three_controllers();
    let (first, before) = (elected(&lab.fabric).unwrap(), lab.agent("h5").status().version.unwrap());
    lab.fabric.apply(Fault::Kill(Node::Host(first)));
    assert!(lab.fabric.run_until(ms(1000), |fabric| elected(fabric).is_some()));
    lab.fabric.apply(Fault::Cut(lab.cable("s1", "s6")));
    lab.fabric.run_for(ms(50));
    let after = lab.agent("h5").status().version.unwrap();
    assert_eq!((after.epoch, after.number > before.number), (before.epoch, true));
    assert!(lab.pings("h4", "h5"));
}

#[test]
fn a_restarted_controller_rejoins_without_unseating_the_leader() {
    let mut lab = three_controllers();
    lab.fabric.apply(Fault::Kill(Node::Host(0)));
    lab.fabric.run_for(ms(2000));
    let leader = elected(&lab.fabric).unwrap();
    lab.fabric.apply(Fault::Cut(lab.cable("s1", "s6")));
    lab.fabric.apply(Fault::Start(Node::Host(0)));
    lab.fabric.run_for(ms(2000));
    assert_eq!(elected(&lab.fabric), Some(leader));
    assert!(lab.fabric.views_are_true());
}

#[test]
fn a_restarted_controller_whose_first_probe_is_lost_rejoins_as_soon() {
    let mut lab = three_controllers();
    let (cable, switches) = (lab.cable("h1", "s3"), lab.agent("h2").discovered().unwrap().switches);
    lab.fabric.apply(Fault::Kill(Node::Host(0)));
    lab.fabric.run_for(ms(2000));
    lab.fabric.apply(Fault::Blackhole(cable, [true; 2]));
    lab.fabric.apply(Fault::Start(Node::Host(0)));
    lab.fabric.run_for(ms(5));
    lab.fabric.apply(Fault::Blackhole(cable, [false; 2]));
    assert!(lab.fabric.run_until(ms(500), |fabric| fabric.views_are_true()));
    for controller in ["h1", "h2", "h3"] {
        let known = lab.agent(controller).discovered().unwrap().switches;
        assert!(switches.iter().all(|switch| switch.ports > 0 && known.contains(switch)), "{controller}");
    }
}

#[test]
fn the_last_controller_answers_queries_and_sends_patches() {
    for survivor in 0..3 {
        let mut lab = three_controllers();
        (0..3)
            .filter(|&host| host != survivor)
            .for_each(|host| lab.fabric.apply(Fault::Kill(Node::Host(host))));
        assert!(lab.pings("h4", "h5"));
        lab.fabric.run_for(ms(1000));
        lab.events();
        lab.fabric.apply(Fault::Blackhole(lab.cable("s1", "s6"), [true; 2]));
        assert!(lab.fabric.run_until(ms(1000), |fabric| fabric.views_are_true()));
        assert!(
            lab.events().iter().any(|(_, host, event)| *host == 4 && matches!(event, Event::Patch { .. }))
        );
        assert_eq!(elected(&lab.fabric), None);
    }
}

#[test]
fn a_minority_serves_its_side_and_finds_its_way_back() {
    let mut lab = Lab::of(topology_with("linear,6", 3, 0), "", 0);
    let cable = lab.cable("s2", "s3");
    lab.fabric.apply(Fault::Blackhole(cable, [true; 2]));
    lab.fabric.run_for(ms(3000));
    assert!(lab.pings("h4", "h6") && lab.pings("h1", "h2") && !lab.pings("h1", "h6"));
    assert_eq!((lab.agent("h1").status().majority, lab.agent("h3").status().majority), (true, false));

    lab.fabric.apply(Fault::Blackhole(cable, [false; 2]));
    assert!(lab.fabric.run_until(ms(2000), |fabric| elected(fabric).is_some() && fabric.views_are_true()));
    assert!(lab.pings("h6", "h1"));
}
