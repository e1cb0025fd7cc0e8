use dumbnet_hostd::agent::{FarEnd, Mismatch};
use dumbnet_sim::{Fabric, Fault, Noise, blueprint, run};
use dumbnet_stack::wire::fabric::End;
use dumbnet_stack::wire::message::Message;
use dumbnet_stack::wire::{Header, Port, Stamp, SwitchId};
use dumbnet_topologies::Topology;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::{Lab, cabled, ms, options, toml, topology_with};

/// A connected multigraph: a random tree, then cables between any switches, so that parallel cables
/// and self-loops are common. Hosts may have several ports.
fn multigraph() -> impl Strategy<Value = Topology> {
    let picks = |count| prop::collection::vec((0..1000usize, 0..1000usize), count);
    (picks(0..9), picks(0..12), picks(1..8)).prop_flat_map(|(tree, extra, hosts)| {
        let switches = tree.len() + 1;
        let tree = tree
            .iter()
            .zip(1..)
            .map(|(&(parent, _), child)| format!("s{} s{}", child + 1, parent % child + 1));
        let extra = extra.iter().map(|(a, b)| format!("s{} s{}", a % switches + 1, b % switches + 1));
        let hosts =
            hosts.iter().map(|(host, switch)| format!("h{} s{}", host % 5 + 1, switch % switches + 1));
        Just(tree.chain(extra).chain(hosts).collect::<Vec<_>>())
            .prop_shuffle()
            .prop_map(|links| topology_with(&toml(&links), 1, 0))
    })
}

/// The most probes that the first pass of `method` may take.
fn bound(topology: &Topology, method: &str) -> u64 {
    let switches = topology.switches.len() as u64;
    let ports = u64::from(topology.switches.iter().map(|switch| switch.ports).max().unwrap());
    match method {
        "paper" => 2 * switches * ports * ports,
        "fast" => 4 * switches * ports,
        _ => 2 * topology.links.len() as u64,
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_method_recovers_any_multigraph_within_its_bound(topology in multigraph()) {
        for method in ["fast", "paper", "blueprint"] {
            let mut fabric = Fabric::new(&topology, &options(&topology, &format!("discovery={method}"), 0));
            // With no loss the first pass alone must find everything.
            prop_assert!(fabric.run_until(ms(5000), |fabric| fabric.views()[0].complete));
            let view = fabric.views().remove(0);
            prop_assert_eq!(view.switches.len(), topology.switches.len());
            prop_assert!(view.probes <= bound(&topology, method), "{method}: {} probes", view.probes);
            prop_assert_eq!(view.mismatches, []);
            fabric.run_for(ms(1));
            prop_assert!(fabric.views_are_true(), "{method}");
        }
    }

    #[test]
    fn lost_probes_are_made_good(topology in multigraph(), seed: u64) {
        for method in ["fast", "paper", "blueprint"] {
            let mut fabric = Fabric::new(&topology, &options(&topology, &format!("discovery={method}"), seed));
            fabric.set_noise(Noise { loss: 0.03, reorder: 0.05, hold: ms(2) });
            prop_assert!(fabric.discover(ms(60_000)), "{method}");
            prop_assert!(fabric.views()[0].probes <= bound(&topology, method));
        }
    }
}

#[test]
fn the_papers_method_needs_only_ids_and_no_bounce() {
    let topology = topology_with("fattree,4", 1, 0);
    let mut fabric = Fabric::new(&topology, &options(&topology, "discovery=paper", 0));
    fabric.set_tamper(|frame| {
        let rest = Header::parse(frame).unwrap().1;
        let tags = rest.iter().position(|&tag| tag == 0xFF).unwrap();
        assert!(!rest[..tags].contains(&0xFE));
        let stamps = frame.len() - Message::parse(&rest[tags + 1..]).unwrap().1.len();
        frame[stamps..].chunks_mut(Stamp::LEN).for_each(|stamp| stamp[6..].fill(0));
        true
    });
    assert!(fabric.discover(ms(5000)));
}

#[test]
fn two_switches_with_the_same_way_back_are_not_confused() {
    // From s4, both s1 and s2 lead home by the tags 1 and 9, as in the paper's Figure 1.
    let lab = Lab::start(
        &cabled("h1 s3:9, s3:1 s1:1, s3:2 s2:1, s1:2 s4:1, s2:2 s4:2, h2 s4:3"),
        "discovery=paper",
    );
    let ports: Vec<_> =
        lab.fabric.views()[0].links.iter().map(|link| format!("{} {}", link.ends[0], link.ends[1])).collect();
    assert_eq!(ports, ["s1:1 s3:1", "s1:2 s4:1", "s2:1 s3:2", "s2:2 s4:2"]);
}

#[test]
fn a_blueprint_names_each_miswired_missing_and_extra_cable() {
    let planned = topology_with(&cabled("h1 s1:1, s1:2 s2:1, s1:3 s3:1, s2:2 s3:2, h2 s3:3"), 1, 0);
    let real = topology_with(&cabled("h1 s1:1, s1:2 s2:1, s1:3 s3:4, h2 s3:3, s2:3 s3:5"), 1, 0);
    let mut fabric = Fabric::new(&real, &options(&real, "discovery=blueprint", 0));
    fabric.reconfigure(0, |config| config.blueprint = Some(blueprint(&planned, &planned.parts()[0])));
    assert!(fabric.run_until(ms(5000), |fabric| fabric.views()[0].settled));

    let end = |switch, port| End { switch: SwitchId::new(switch).unwrap(), port: Port::new(port).unwrap() };
    let far = |switch, port| Some(FarEnd::Switch(end(switch, port)));
    let expected = [
        Mismatch { at: end(1, 3), expected: far(3, 1), found: far(3, 4) },
        Mismatch { at: end(2, 2), expected: far(3, 2), found: None },
        Mismatch { at: end(2, 3), expected: None, found: far(3, 5) },
    ];
    assert_eq!(fabric.views()[0].mismatches, expected);
}

#[test]
fn short_queues_and_slow_cables_only_slow_discovery_down() {
    for settings in ["bw=1,max_queue_size=5", "delay=150ms"] {
        let mut topology = topology_with("leafspine,2,3,4", 1, 0);
        topology.links.iter_mut().for_each(|link| link.settings = settings.parse().unwrap());
        for method in ["fast", "paper"] {
            let mut lab = Lab::of(topology.clone(), &format!("discovery={method}"), 0);
            lab.fabric.run_for(ms(10_000));
            assert!(lab.fabric.views_are_true(), "{settings}, {method}");
            assert_eq!(lab.events(), [], "{settings}, {method}");
        }
    }
}

#[test]
fn the_far_end_of_a_long_chain_is_reached() {
    let links: Vec<_> =
        (1..300).map(|n| format!("s{n} s{}", n + 1)).chain(["h1 s1".into(), "h2 s300".into()]).collect();
    let topology = topology_with(&toml(&links), 1, 0);
    let report = run(&topology, &options(&topology, "", 0));
    assert_eq!((report.switches, report.pairs, report.details), (300, 2, vec![]));
}

#[test]
fn a_host_that_no_probe_finds_seeks_the_controller_and_then_falls_quiet() {
    // With no monitor and with alarms that reach no host, only the host's own probes can find it.
    let mut lab = Lab::start(&cabled("h1 s1, s1 s2, s2 s3, s3 s4, s4 s5, h2 s1"), "monitor-budget=0");
    lab.fabric.apply(Fault::Move(lab.cable("h2", "s1"), 4));
    assert!(lab.fabric.run_until(ms(5000), |fabric| fabric.views_are_true()));
    lab.fabric.run_for(ms(100));
    let sent = lab.agent("h2").counters().control_sent;
    lab.fabric.run_for(ms(30_000));
    assert_eq!(lab.agent("h2").counters().control_sent, sent);
    assert!(lab.pings("h2", "h1"));
}

#[test]
fn controllers_share_the_first_pass() {
    let probes = |controllers| {
        let topology = topology_with("cube,5,5,5", controllers, 0);
        let lab = Lab::of(topology, "", 0);
        lab.fabric.agents().filter_map(|(_, agent)| agent.discovered()).map(|view| view.probes).max().unwrap()
    };
    assert!(probes(3) * 3 < probes(1) * 2, "{} of three, {} alone", probes(3), probes(1));
}
