//! The `--te` policies, statistics and elephants, on two spines of set speeds.

use dumbnet_hostd::agent::Event;
use dumbnet_sim::Fault;
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::Port;
use smoltcp::wire::Ipv4Packet;

use crate::support::{Lab, cabled, ms, topology_with};

/// h1 is the controller, h2 and h3 are on one leaf, and h4 and h5 on the other.
fn two_spines(spines: [&str; 2], settings: &str, seed: u64) -> Lab {
    let mut topology =
        topology_with(&cabled("s1 s3, s1 s4, s2 s3, s2 s4, h1 s3, h2 s3, h3 s3, h4 s4, h5 s4"), 1, 0);
    for (index, link) in topology.links[..4].iter_mut().enumerate() {
        link.settings = spines[index / 2].parse().unwrap();
    }
    Lab::of(topology, settings, seed)
}

/// The packets that h2 has sent to h4 over each spine.
fn by_spine(lab: &mut Lab) -> [u64; 2] {
    let paths = lab.paths("h2", "h4");
    [1, 2].map(|spine| {
        paths.iter().filter(|it| it.path.hops[1].switch.get() == spine).map(|it| it.packets).sum()
    })
}

/// The gap between full-size packets at this rate.
fn at_mbps(rate: f64) -> Duration {
    Duration::from_secs_f64(12e-3 / rate)
}

fn many_flows(count: u16) -> Vec<(&'static str, &'static str, u16)> {
    (1..=count).map(|flow| ("h2", "h4", flow)).collect()
}

#[test]
fn single_keeps_one_path_flow_one_for_each_flow_and_flowlet_one_for_each_burst() {
    let spines_used = |te: &str, flows, gap| {
        let mut lab = two_spines(["bw=100"; 2], &format!("te={te}"), 0);
        lab.stream(&many_flows(flows), ms(gap), ms(200));
        by_spine(&mut lab).iter().filter(|&&packets| packets > 0).count()
    };
    assert_eq!([spines_used("single", 20, 10), spines_used("flow", 20, 10)], [1, 2]);
    assert_eq!(
        [spines_used("flow", 1, 5), spines_used("flowlet", 1, 1), spines_used("flowlet", 1, 5)],
        [1, 1, 2]
    );
}

#[test]
fn a_flowlet_does_not_overtake_the_last_in_a_queue() {
    let mut lab = two_spines(["bw=10"; 2], "te=flowlet", 0);
    lab.fabric.with_agent(2, |agent, now, io| {
        let tags = [1, 2, 4].map(|port| Port::new(port).unwrap());
        agent.pin(now, [10, 0, 0, 5].into(), Port::FIRST, tags.to_vec(), io);
    });
    // h3 keeps one spine's queue full, while h2 pauses for 12 ms after each packet.
    let flows: Vec<_> = [("h3", "h5", 1); 12].into_iter().chain([("h2", "h4", 2)]).collect();
    lab.stream(&flows, ms(12), ms(1500));
    assert!(lab.paths("h3", "h5")[0].pinned);
    let (_, received) = lab.stream(&flows, ms(12), ms(2000));
    assert!(
        received.iter().filter(|datagram| datagram.flow == 2).map(|datagram| datagram.number).is_sorted()
    );
}

#[test]
fn weighted_and_oblivious_split_ten_to_one_on_links_of_ten_and_one() {
    for te in ["weighted", "oblivious"] {
        let mut lab = two_spines(["bw=100", "bw=10"], &format!("te={te}"), 0);
        lab.stream(&many_flows(1100), ms(1000), ms(1));
        let [fast, slow] = by_spine(&mut lab);
        assert!(fast + slow == 1100 && (97..=103).contains(&slow), "{te}: {fast} to {slow}");
    }
}

#[test]
fn spray_carries_one_flow_over_both_spines_in_order() {
    let mut lab = two_spines(["bw=50,delay=1ms", "bw=50,delay=4ms"], "te=spray", 0);
    lab.pings("h2", "h4");
    let (sent, received) = lab.stream(&many_flows(1), at_mbps(92.0), ms(1000));
    assert!(received.len() * 100 > sent * 98);
    assert!(received.windows(2).all(|pair| pair[1].number == pair[0].number + 1));
}

#[test]
fn a_packet_lost_under_spray_holds_the_rest_only_until_each_path_has_passed_it() {
    let mut lab = two_spines(["bw=50,loss=2", "bw=50"], "te=spray", 0);
    lab.pings("h2", "h4");
    let (_, received) = lab.stream(&many_flows(1), at_mbps(50.0), ms(1000));
    assert!(received.windows(2).any(|pair| pair[1].number > pair[0].number + 1));
    assert!(
        received.windows(2).all(|pair| pair[1].number > pair[0].number && pair[1].at - pair[0].at < ms(5))
    );
}

/// The share that arrives, after a second, of two flows that each nearly fill a spine.
fn two_large_flows(settings: &str, seed: u64) -> f64 {
    let mut lab = two_spines(["bw=20"; 2], settings, seed);
    let flows = [("h2", "h4", 1), ("h3", "h5", 2)];
    lab.stream(&flows, at_mbps(12.5), ms(1500));
    let (sent, received) = lab.stream(&flows, at_mbps(12.5), ms(500));
    received.len() as f64 / sent as f64
}

#[test]
fn adaptive_and_each_elephant_detector_part_two_flows_that_collide() {
    assert!((0..8).any(|seed| two_large_flows("te=flow", seed) < 0.85), "flows never collide");
    let elephants =
        ["trigger", "sample sample=10", "counter"].map(|detector| format!("te=flow elephants={detector}"));
    for settings in elephants.iter().map(String::as_str).chain(["te=adaptive"]) {
        for seed in 0..8 {
            assert!(two_large_flows(settings, seed) > 0.99, "{settings}, seed {seed}");
        }
    }
}

#[test]
fn a_lone_flow_does_not_chase_its_own_queue() {
    let mut lab = two_spines(["bw=20"; 2], "te=adaptive", 0);
    lab.stream(&many_flows(1), at_mbps(21.0), ms(3000));
    assert!(by_spine(&mut lab).contains(&0));
}

#[test]
fn flows_that_start_together_under_adaptive_start_apart() {
    for seed in 0..8 {
        let mut lab = two_spines(["bw=20"; 2], "te=adaptive", seed);
        lab.stream(&many_flows(2), ms(5), ms(50));
        assert_eq!(by_spine(&mut lab), [10, 10]);
    }
}

#[test]
fn the_congestion_mark_reaches_only_applications_that_use_ecn() {
    let mut lab = two_spines(["bw=10"; 2], "te=adaptive", 0);
    lab.pings("h2", "h4");
    for (ecn, marked) in [(2, 3), (0, 0)] {
        for number in 0..60 {
            let mut packet = lab.fabric.datagram(1, lab.ip("h4"), 1, number, 1500);
            Ipv4Packet::new_unchecked(&mut packet).set_ecn(ecn);
            lab.fabric.send(1, &packet);
        }
        lab.fabric.run_for(ms(500));
        let received = lab.fabric.take_received();
        assert_eq!((received[0].ecn, received[20].ecn), (ecn, marked));
    }
}

#[test]
fn a_higher_dscp_overtakes_a_queue() {
    let mut lab = two_spines(["bw=10"; 2], "te=single", 0);
    lab.pings("h2", "h4");
    for number in 0..50 {
        let mut packet = lab.fabric.datagram(1, lab.ip("h4"), 1, number, 1500);
        Ipv4Packet::new_unchecked(&mut packet).set_dscp(if number == 49 { 46 } else { 0 });
        lab.fabric.send(1, &packet);
    }
    lab.fabric.run_for(ms(500));
    assert!(lab.fabric.take_received().iter().position(|received| received.number == 49).unwrap() < 5);
}

#[test]
fn mice_never_reach_the_controller_and_an_elephant_outlives_its_path() {
    let mut lab = two_spines(["bw=100"; 2], "elephants=trigger", 0);
    lab.stream(&many_flows(100), ms(20), ms(1000));
    assert_eq!(lab.agent("h2").counters().elephant_reports, 0);

    lab.lost("h2", "h4", 1000);
    assert!(lab.events().iter().any(|(.., event)| matches!(event, Event::Placed { .. })));
    let way = lab.way("h2", "h4");
    lab.fabric.apply(Fault::Cut(lab.cable(&way[0], &way[1])));
    assert!(lab.lost("h2", "h4", 1000) <= 2);
}

#[test]
fn each_trigger_fires_once_for_a_flow() {
    for (trigger, at_packet) in [("trigger-packets=7", 7), ("trigger-bytes=15000", 10), ("trigger-ms=20", 21)]
    {
        let mut lab = two_spines(["bw=100"; 2], trigger, 0);
        lab.fabric.with_agent(1, |agent, now, io| agent.resolve(now, [10, 0, 0, 4].into(), io));
        lab.fabric.run_for(ms(10));
        lab.lost("h2", "h4", 50);
        let fired: Vec<u64> = lab
            .events()
            .into_iter()
            .filter_map(|(.., event)| match event {
                Event::Triggered { packets, .. } => Some(packets),
                _ => None,
            })
            .collect();
        assert_eq!(fired, [at_packet], "{trigger}");
    }
}

#[test]
fn the_largest_flows_stand_out_among_more_mice_than_counters() {
    let mut lab = two_spines(["bw=1000"; 2], "top-k=16", 0);
    for round in 0..50 {
        let mice = (0..20).map(|mouse| ("h2", "h4", 100 + round * 20 + mouse));
        let flows: Vec<_> = mice.chain([("h2", "h5", 1); 8]).chain([("h2", "h4", 2); 4]).collect();
        lab.stream(&flows, ms(2), ms(1));
    }
    let flows = lab.fabric.with_agent(1, |agent, now, _| agent.flows(now)).unwrap();
    assert_eq!((flows.len(), flows[0].flow.source_port, flows[1].flow.source_port), (16, 1, 2));
    assert!((flows[0].bytes..=flows[0].bytes + flows[0].uncounted_bytes).contains(&(400 * 1500)));
    assert_eq!(flows[0].path.as_ref().unwrap().hops.len(), 3);
}
