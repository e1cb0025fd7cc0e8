//! How long a silent failure takes to find and locate, against Sourcey's 12·l·t (3.2).

use dumbnet_hostd::agent::Event;
use dumbnet_stack::time::Duration;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Kind::Simulated;
use super::failure::links;
use super::{Axis, CABLE, Error, Outcome, Result, Setup, discovered, mean, millis, options, with_cables_of};
use crate::Fault;
use crate::launch::switch_end;

/// Each search by name, with its settings.
const SEARCHES: [(&str, &str); 4] = [
    ("binary", "search-arity=2"),
    ("8-ary, the default", "search-arity=8"),
    ("64-ary", "search-arity=64"),
    ("64-ary, no budget", "search-arity=64 monitor-budget=1000000"),
];

/// A line of `links` links, each of which takes `cable`.
#[derive(Clone, Copy)]
struct Line {
    links: u32,
    cable: Duration,
}

impl Line {
    fn sourcey_ms(self) -> f64 {
        millis(self.cable * self.links * 12)
    }

    /// The milliseconds from a random link's becoming a blackhole to the controller's naming it.
    fn trial(self, words: &str, rng: &mut Pcg64Mcg) -> Result<f64> {
        let topology = with_cables_of(&format!("linear,{}", self.links + 1), self.cable)?;
        let mut fabric = discovered(&topology, &options(words, rng.random())?)?;
        let (&faulty, rest) = (links(&topology).choose(rng).unwrap_or(&0), Duration::from_secs(1));
        fabric.run_for(rest + rest.mul_f64(rng.random()));
        let (link, began, mut named) = (topology.links[faulty], fabric.now(), None);
        fabric.apply(Fault::Blackhole(faulty, [true; 2]));
        let ends = [link.a, link.b].map(|end| switch_end(&topology, end));
        fabric.run_until(Duration::from_secs(600), |fabric| {
            let is_verdict =
                |event: &Event| matches!(event, Event::Silent { end } if ends.contains(&Some(*end)));
            named = fabric.take_events().iter().find(|(.., event)| is_verdict(event)).map(|&(at, ..)| at);
            named.is_some()
        });
        Ok(millis(named.ok_or(Error::Never("the monitor named the faulty link"))? - began))
    }
}

/// Breaks links of lines of several lengths and delays.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let (longest, trials, seed) = (setup.size.pick(20, 100), setup.size.pick(3, 10), setup.seed);
    let by_delay = [1, 10, 100, 1000].map(|times| Line { links: longest, cable: CABLE * times });
    let by_length = [1, 2, 5, 10].map(|tenths| Line { links: longest * tenths / 10, cable: CABLE * 100 });
    let lines = [by_delay, by_length].concat();
    let cases: Vec<_> =
        SEARCHES.iter().flat_map(|&(_, words)| lines.iter().map(move |&line| (words, line))).collect();
    let times = setup.each("simulated searches", &cases, |&(words, line)| {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        (0..trials).map(|_| line.trial(words, &mut rng)).collect::<Result<Vec<_>>>().map(mean)
    })?;
    let searches = || SEARCHES.iter().map(|&(name, _)| name).zip(times.chunks(lines.len()));

    let mut outcome = Outcome::default();
    let time = || Axis::log("time to name the link, ms");
    let (title, x) = (format!("A blackhole in a line of {longest} links"), |line: Line| millis(line.cable));
    let plot = outcome.plot(Simulated, "by-delay", &title, [Axis::log("t, delay of each link, ms"), time()]);
    searches().for_each(|(name, times)| _ = plot.ours(name, by_delay.map(x).into_iter().zip(times.to_vec())));
    plot.paper("Sourcey: 12·l·t", by_delay.map(|line| (x(line), line.sourcey_ms())));
    let (title, x) = ("A blackhole in a line of links of 1 ms", |line: Line| f64::from(line.links));
    let plot = outcome.plot(Simulated, "by-length", title, [Axis::linear("l, links"), time()]);
    searches()
        .for_each(|(name, times)| _ = plot.ours(name, by_length.map(x).into_iter().zip(times[4..].to_vec())));
    plot.paper("Sourcey: 12·l·t", by_length.map(|line| (x(line), line.sourcey_ms())));

    let notes = [
        "Ours waits at least 25 ms for a probe, keeps tours to a budget, and tries a link 8 times before it blames it.",
        "Here round trips set the timeouts, as in the paper. Its bound is for a search of one round, with no trials.",
    ];
    for (index, note) in [0, 2].into_iter().zip(notes) {
        let (line, first) = (by_delay[index], outcome.rows.len());
        for (name, times) in searches() {
            let name = format!("{longest} links of {} µs, {name}", line.cable.as_micros());
            outcome.row(Simulated, name, times[index], "ms").paper(line.sourcey_ms());
        }
        outcome.rows[first].note(note);
    }
    Ok(outcome)
}
