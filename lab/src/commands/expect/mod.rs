//! `expect`: a claim about a lab, which passes or fails.

mod claim;

use std::process::{Output, Stdio};
use std::time::{Duration, Instant};

use argh::FromArgs;

use self::claim::{Bound, COUNTED, Claim, Measure, Pair, Relation};
use super::discovered::Findings;
use super::paths::{self, Route, spaced};
use super::ping::{self, Echoes};
use crate::cli::{Command, Context};
use crate::console::{self, Colour, some_of, units};
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;
use crate::quantity::{self, milliseconds};

pub(super) const VERBS: [&str; 13] = [
    "reach",
    "unreachable",
    "path",
    "tags",
    "hops",
    "paths",
    "loss",
    "rate",
    "rtt",
    "discovered",
    "recovery",
    "output",
    "failure",
];

const PASSED: &str = "ok  ";
const FAILED: &str = "FAIL";

/// Check a claim about the lab, for scripts that mark work. Fails if it does not hold.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "expect",
    example = "expect reach h1 h2                    also: reach all, unreachable h1 h2
expect path h1 h2 via s1              also: avoids s2, is s3 s1 s4
expect tags h1 h2 1 2 3               the tags of a path
expect hops h1 h2 <= 3                also: paths h1 h2 >= 2
expect loss h1 h2 < 1%                also: rtt h1 h2 < 5ms, rate h1 h2 >= 9M
expect --within 2 discovered links = 37
expect recovery h1 h2 < 50ms after link s1 s3 down
expect output 'no carrier' from links
expect failure ping h1 h9"
)]
pub(crate) struct Expect {
    /// try again for so many seconds before failing
    #[argh(option, from_str_fn(quantity::duration))]
    within: Option<Duration>,
    /// how long to measure a rate, a loss or a round trip; 2 seconds for a rate, and 1 for the others
    #[argh(option, from_str_fn(quantity::period))]
    time: Option<Duration>,
    /// how many TCP streams measure a rate; 1 by default
    #[argh(option, default = "1", from_str_fn(super::iperf::streams))]
    parallel: u32,
    /// the claim, as in the examples
    #[argh(positional, greedy)]
    claim: Vec<String>,
}

/// Whether a claim holds, and what was seen.
type Verdict = (bool, String);

impl Command for Expect {
    fn check(&self) -> Result<()> {
        Claim::parse(&self.claim).map(drop)
    }

    fn run(self, context: &Context) -> Result<()> {
        let (claim, mut lab) = (Claim::parse(&self.claim)?, context.lab()?);
        let deadline = Instant::now() + self.within.unwrap_or_default();
        let (holds, seen) = loop {
            let verdict = match self.judge(&lab, &claim) {
                Err(Error::Failed(why)) => (false, why),
                verdict => verdict?,
            };
            if verdict.0 || Instant::now() >= deadline {
                break verdict;
            }
            std::thread::sleep(Duration::from_millis(20));
            lab.refresh()?;
        };
        repeat_verdict(&format!("{} {}: {seen}", if holds { PASSED } else { FAILED }, self.claim.join(" ")));
        if holds { Ok(()) } else { Err(Error::Status(1)) }
    }
}

/// Prints a line of `expect`, in colour on a terminal.
pub(crate) fn repeat_verdict(line: &str) {
    match line.split_at_checked(PASSED.len()) {
        Some((PASSED, rest)) => console::verdict(Colour::Green, PASSED, rest.trim_start()),
        Some((FAILED, rest)) => console::verdict(Colour::Red, FAILED, rest.trim_start()),
        _ => console::line(line),
    }
}

impl Expect {
    fn judge(&self, lab: &Lab, claim: &Claim) -> Result<Verdict> {
        match claim {
            Claim::ReachAll => {
                let sweep = ping::sweep(lab, usize::MAX, None);
                let lost = some_of(sweep.lost.iter().map(|[from, to]| format!("{from} to {to}")));
                let counts = format!("{} of {} echoes came back", sweep.received, sweep.sent);
                Ok((lost.is_empty(), if lost.is_empty() { counts } else { format!("{counts}; lost {lost}") }))
            }
            Claim::Reach(pair, is_wanted) => Ok(match echo(lab, pair, Echoes::one(lab))?.first() {
                Some(Some(ms)) => (*is_wanted, format!("an echo came back in {ms:.3} ms")),
                _ => (!is_wanted, "no echo came back".to_owned()),
            }),
            Claim::Path(pair, relation, switches) => path(lab, pair, *relation, switches),
            Claim::Tags([from, to], tags) => {
                let known: Vec<String> =
                    paths::routes(lab, from, to)?.iter().map(|route| spaced(&route.tags)).collect();
                Ok((known.contains(&tags.join(" ")), format!("the paths have the tags {}", some_of(known))))
            }
            Claim::Measure(pair, measure, bound) => {
                self.measure(lab, pair, *measure).map(|(number, seen)| (bound.admits(number), seen))
            }
            Claim::Discovered(what, bound) => {
                let findings = Findings::of_lab(lab, None)?;
                let counts =
                    findings.counts().map(|count| count as f64).into_iter().chain([findings.probes as f64]);
                let number = COUNTED
                    .into_iter()
                    .zip(counts)
                    .find(|(name, _)| name == what)
                    .map_or(0.0, |(_, number)| number);
                Ok((bound.admits(number), format!("{number} {what}")))
            }
            Claim::Recovery(pair, bound, command) => recovery(lab, pair, *bound, command),
            Claim::Output(text, command) => {
                let output = run(lab, command)?;
                let printed = String::from_utf8_lossy(&output.stdout).into_owned()
                    + &String::from_utf8_lossy(&output.stderr);
                let line = printed.lines().find(|line| line.contains(text));
                Ok((
                    line.is_some(),
                    line.map_or("it did not print that".to_owned(), |line| {
                        format!("it printed `{}`", line.trim())
                    }),
                ))
            }
            Claim::Failure(command) => {
                run(lab, command).map(|output| (output.status.code() == Some(1), output.status.to_string()))
            }
        }
    }

    fn measure(&self, lab: &Lab, pair: &Pair, measure: Measure) -> Result<(f64, String)> {
        const ECHOES: u32 = 200;
        let [from, to] = pair;
        let echoes = Echoes {
            count: ECHOES,
            interval: self.time.unwrap_or(Duration::from_secs(1)) / ECHOES,
            ..Echoes::one(lab)
        };
        Ok(match measure {
            Measure::Paths => {
                paths::routes(lab, from, to).map(|all| (all.len() as f64, units::count(all.len(), "path")))?
            }
            Measure::Hops => {
                let most = in_use(lab, pair)?.iter().map(|route| route.switches.len()).max().unwrap_or(0);
                (most as f64, units::count(most, "switch"))
            }
            Measure::Loss => {
                let percent = ping::percent_lost(&echo(lab, pair, echoes)?);
                (percent, format!("{percent}% of {ECHOES} echoes were lost"))
            }
            Measure::RoundTrip => {
                let mut times: Vec<f64> = echo(lab, pair, echoes)?.into_iter().flatten().collect();
                times.sort_by(f64::total_cmp);
                let median = *times.get(times.len() / 2).ok_or(Error::failed("no echo came back"))?;
                (median, format!("the median is {median:.3} ms"))
            }
            Measure::Rate => {
                let (hosts, time) =
                    ([lab.host(from)?, lab.host(to)?], self.time.unwrap_or(Duration::from_secs(2)));
                let rate =
                    super::iperf::measure(lab, hosts, time, |test| test.parallel = self.parallel as usize)?
                        .bits_per_second;
                (rate, format!("TCP carried {}", units::rate(rate)))
            }
        })
    }
}

fn echo(lab: &Lab, [from, to]: &Pair, echoes: Echoes) -> Result<Vec<Option<f64>>> {
    echoes.send(lab, lab.host(from)?, lab.address(to)?)
}

/// The paths that carry traffic, after an echo has made sure that there is some.
fn in_use(lab: &Lab, pair: &Pair) -> Result<Vec<Route>> {
    echo(lab, pair, Echoes::one(lab))?;
    let mut routes = paths::routes(lab, &pair[0], &pair[1])?;
    routes.truncate(routes.iter().filter(|route| route.in_use).count().max(1));
    Ok(routes)
}

fn path(lab: &Lab, pair: &Pair, relation: Relation, switches: &[String]) -> Result<Verdict> {
    let switches: Vec<&str> =
        switches.iter().map(|name| lab.node(name).map(|node| lab.name(node))).collect::<Result<_>>()?;
    let routes = in_use(lab, pair)?;
    let holds = routes.iter().all(|route| {
        let mut hops = route.switches.iter();
        match relation {
            Relation::Via => switches.iter().all(|switch| hops.any(|hop| hop == switch)),
            Relation::Avoids => !hops.any(|hop| switches.contains(&hop.as_str())),
            Relation::Is => route.switches == switches,
        }
    });
    Ok((holds, format!("traffic takes {}", some_of(routes.iter().map(|route| spaced(&route.switches))))))
}

/// Runs another command on the lab. One that is wrongly written makes the claim wrongly written.
fn run(lab: &Lab, words: &[String]) -> Result<Output> {
    let mut command = crate::process::dumbnet();
    command.args(words).env("DUMBNET_LAB", lab.now.name.to_string()).stdin(Stdio::null());
    crate::process::end_with_parent(&mut command, nix::sys::signal::Signal::SIGKILL);
    let output = command.output().or_cannot("run the command")?;
    if output.status.code() == Some(2) && words[0] != "exec" {
        return Err(Error::usage(String::from_utf8_lossy(&output.stderr).trim_start_matches("error: ")));
    }
    Ok(output)
}

/// Sends a stream of echoes across the command, and measures from the first that is lost to the last.
fn recovery(lab: &Lab, pair: &Pair, bound: Bound, command: &[String]) -> Result<Verdict> {
    const MARGIN: Duration = Duration::from_millis(500);
    if !matches!(echo(lab, pair, Echoes::one(lab))?[..], [Some(_)]) {
        return Ok((false, "no echo came back even before the command".to_owned()));
    }
    let limit = Duration::from_secs_f64(bound.value / 1e3);
    let interval = (limit / 200).max(Duration::from_millis(1));
    let count = u32::try_from((limit + 4 * MARGIN).as_nanos() / interval.as_nanos()).unwrap_or(u32::MAX);
    let echoes = Echoes { count, interval, timeout: 2 * MARGIN + lab.slack(), ..Echoes::one(lab) };
    let (rtts, (output, ended)) = std::thread::scope(|scope| {
        let began = Instant::now();
        let stream = scope.spawn(|| echo(lab, pair, echoes));
        std::thread::sleep(MARGIN / 5);
        let output = (run(lab, command), began.elapsed());
        (stream.join().unwrap_or(Err(Error::failed("the echoes were cut short"))), output)
    });
    let (rtts, output) = (rtts?, output?);
    if !output.status.success() {
        return Ok((
            false,
            format!("the command failed: {}", String::from_utf8_lossy(&output.stderr).trim()),
        ));
    } else if ended > interval * count {
        return Ok((false, "the command took longer than the echoes went on".to_owned()));
    }
    Ok(match outage(&rtts) {
        Some(echoes) => {
            let ms = echoes as f64 * milliseconds(interval);
            (
                bound.admits(ms),
                format!("traffic was lost for {ms} ms, with an echo every {} ms", milliseconds(interval)),
            )
        }
        None => (false, "traffic did not come back".to_owned()),
    })
}

/// How many echoes lie from the first lost one to the last. None if the very last was lost.
fn outage(rtts: &[Option<f64>]) -> Option<usize> {
    let lost = rtts.iter().position(Option::is_none).zip(rtts.iter().rposition(Option::is_none));
    rtts.last()?.map(|_| lost.map_or(0, |(first, last)| last - first + 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_outage_spans_all_losses_even_if_another_path_carries_some_echoes() {
        let (back, lost) = (Some(0.1), None);
        assert_eq!(outage(&[back, lost, back, lost, back]), Some(3));
        assert_eq!(outage(&[back, back]), Some(0));
        assert_eq!(outage(&[back, lost]), None);
    }
}
