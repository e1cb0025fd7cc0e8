//! How soon hosts hear of a cut (DumbNet Figure 11), and what traffic it costs under each kind of recovery.

use dumbnet_hostd::agent::Event;
use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::message::{Message, News};
use dumbnet_stack::wire::{Header, Tag};
use dumbnet_topologies::{Node, Topology};

use super::Kind::Simulated;
use super::{
    Axis, CABLE, Error, Outcome, Result, Setup, cdf, discovered, generate, millis, options, with_cables_of,
};
use crate::launch::switch_end;
use crate::{Fault, Options};

#[derive(Clone, Copy, PartialEq)]
enum Recovery {
    /// The sender hears no alarm, and waits for the patch.
    Controller,
    StageOne,
    Rdn,
}

const RECOVERIES: [(Recovery, &str); 3] =
    [(Recovery::Controller, "controller only"), (Recovery::StageOne, "stage 1"), (Recovery::Rdn, "RDN")];

/// The indices of the cables between switches.
pub fn links(topology: &Topology) -> Vec<usize> {
    let is_link = |link: &dumbnet_topologies::Link| {
        matches!((link.a.node, link.b.node), (Node::Switch(_), Node::Switch(_)))
    };
    (0..topology.links.len()).filter(|&index| is_link(&topology.links[index])).collect()
}

/// Cuts each of some links, and then the link under a flow.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let (mut outcome, seed) = (Outcome::default(), setup.seed);
    let mut curves = Vec::new();
    for spec in ["testbed", setup.size.pick("fattree,4", "fattree,12")] {
        let topology = generate(spec, None)?;
        let all = links(&topology);
        let cuts: Vec<usize> = all.iter().copied().step_by(all.len() / setup.size.pick(2, 10)).collect();
        let delays = setup.each("simulated cuts", &cuts, |&cut| delays(&topology, cut, seed))?;
        for (stage, what) in ["told", "patched"].into_iter().enumerate() {
            let times: Vec<f64> = delays.iter().flat_map(|of_cut| of_cut[stage].iter().copied()).collect();
            let last = times.iter().copied().fold(0.0, f64::max);
            outcome.row(Simulated, format!("{spec}: last host {what}"), last, "ms");
            curves.push((format!("{spec}, {what}"), cdf(&times)));
        }
    }
    let axes = [Axis::linear("time since the cut, ms"), Axis::linear("hosts, %")];
    let plot = outcome.plot(Simulated, "news-simulated", "News of a cut, over cables of 10 µs", axes).curve();
    curves.into_iter().for_each(|(name, points)| _ = plot.ours(name, points));

    let cables = [CABLE, CABLE * 10, CABLE * 100];
    let cases: Vec<_> =
        RECOVERIES.iter().flat_map(|&(recovery, _)| cables.map(|cable| (recovery, cable))).collect();
    let lost =
        setup.each("simulated recoveries", &cases, |&(recovery, cable)| outage(recovery, cable, seed))?;
    let axes = [Axis::log("delay of each cable, ms"), Axis::log("traffic lost, ms")];
    let plot = outcome.plot(Simulated, "recovery", "What a cut under a flow costs, on the testbed", axes);
    for ((_, name), lost) in RECOVERIES.iter().zip(lost.chunks(cables.len())) {
        plot.ours(*name, cables.map(millis).into_iter().zip(lost.iter().copied()));
    }
    let notes = [
        "The controller is beside the cut, which is its best case. Nodes take no time, so this is all travel.",
        "What is on its way to the cut, and what leaves until the alarm has come back.",
        "Only what is on the cable when it is cut.",
    ];
    for (((_, name), lost), note) in RECOVERIES.iter().zip(lost.chunks(cables.len())).zip(notes) {
        outcome
            .row(Simulated, format!("{name}: traffic lost, with cables of 10 µs"), lost[0], "ms")
            .note(note);
    }
    Ok(outcome)
}

/// The milliseconds from a cut to each host's first alarm, and to its first patch.
fn delays(topology: &Topology, cut: usize, seed: u64) -> Result<[Vec<f64>; 2]> {
    let mut fabric = discovered(topology, &options("", seed)?)?;
    fabric.run_for(Duration::from_millis(100));
    fabric.take_events();
    let cut_at = fabric.now();
    fabric.apply(Fault::Cut(cut));
    fabric.run_for(Duration::from_secs(2));
    let mut first = vec![[None; 2]; topology.hosts.len()];
    for (at, host, event) in fabric.take_events() {
        match event {
            Event::Alarm { .. } => _ = first[host][0].get_or_insert(millis(at - cut_at)),
            Event::Patch { .. } => _ = first[host][1].get_or_insert(millis(at - cut_at)),
            _ => {}
        }
    }
    let all = |stage: usize| first.iter().map(|times| times[stage]).collect::<Option<Vec<f64>>>();
    all(0).zip(all(1)).map(Into::into).ok_or(Error::Never("every host was told of a cut, and patched"))
}

/// The milliseconds of a flow that are lost when the link is cut by which it comes down to the controller's leaf.
fn outage(recovery: Recovery, cable: Duration, seed: u64) -> Result<f64> {
    const PACKETS: u64 = 1000;
    let topology = with_cables_of("testbed", cable)?;
    let (from, to, gap) = (topology.hosts.len() - 1, 1, cable / 10);
    let words = if recovery == Recovery::Rdn { "te=single encoding=rdn" } else { "te=single" };
    // With one hop, only the hosts of that leaf hear the switch's alarm.
    let alarm_hops = (recovery == Recovery::Controller).then_some(1);
    let mut fabric = discovered(&topology, &Options { alarm_hops, ..options(words, seed)? })?;
    if recovery == Recovery::Controller {
        fabric.set_tamper(|frame| !is_flooded_alarm(frame));
    }
    fabric.ping(&[(from, to)], Duration::from_secs(1));
    let ip = topology.hosts[to].ip;
    let paths = fabric.with_agent(from, |agent, now, _| agent.paths(now, ip.into())).flatten();
    let exit = paths.and_then(|paths| Some(paths.first()?.path.hops.get(1)?.exit()));
    let is_used = |link: &dumbnet_topologies::Link| {
        exit.is_some() && [link.a, link.b].iter().any(|&end| switch_end(&topology, end) == exit)
    };
    let cut =
        topology.links.iter().position(is_used).ok_or(Error::Never("a flow had a path over a spine"))?;

    for number in 0..PACKETS {
        if number == PACKETS / 10 {
            fabric.apply(Fault::Cut(cut));
        }
        fabric.send(from, &fabric.datagram(from, ip, 1, number, 0));
        fabric.run_for(gap);
    }
    fabric.run_for(cable * 10);
    let arrived = fabric.take_received();
    if arrived.iter().all(|packet| packet.number < PACKETS - 1) {
        return Err(Error::Never("a flow recovered from a cut"));
    }
    Ok(millis(gap) * (PACKETS - arrived.len() as u64) as f64)
}

fn is_flooded_alarm(frame: &[u8]) -> bool {
    let Ok((_, rest)) = Header::parse(frame) else { return false };
    let payload = rest.iter().position(|&tag| tag == Tag::End.to_byte()).map_or(rest, |end| &rest[end + 1..]);
    matches!(Message::parse(payload), Ok((Message::Flood(_, News::Alarm(_)), _)))
}
