//! `ping` and `pingall`.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use argh::FromArgs;
use dumbnet_hostd::operator::{self, PingReport, Request};
use dumbnet_topologies::Node;
use serde::Serialize;
use serde_json::json;

use crate::cli::{Command, Context};
use crate::console::units::count;
use crate::console::{self, say, some_of};
use crate::error::{Error, Result};
use crate::lab::{Lab, PATIENCE};
use crate::quantity::{self, milliseconds};

/// How long an echo has on cables without delay.
const TIMEOUT: Duration = Duration::from_secs(3);
/// When all hosts ask for paths at once, a first packet can wait for seconds.
const SWEEP_TIMEOUT: Duration = Duration::from_secs(10);

/// Send echoes from one host to another. Fails if any is lost.
#[derive(FromArgs)]
#[argh(subcommand, name = "ping")]
pub(crate) struct Ping {
    /// the host that sends
    #[argh(positional)]
    from: String,
    /// a host, or an address
    #[argh(positional)]
    to: String,
    /// how many echoes; 1 by default
    #[argh(option, short = 'c', default = "1", from_str_fn(echo_count))]
    count: u32,
    /// the time from one to the next; 0.2 seconds by default
    #[argh(option, short = 'i', default = "Duration::from_millis(200)", from_str_fn(quantity::period))]
    interval: Duration,
    /// bytes of data in each; 56 by default
    #[argh(option, short = 's', default = "56", from_str_fn(echo_size))]
    size: u32,
    /// how long to wait for each reply
    #[argh(option, short = 'W', from_str_fn(quantity::period))]
    timeout: Option<Duration>,
    /// print only the summary
    #[argh(switch, short = 'q')]
    quiet: bool,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

fn echo_count(text: &str) -> Result<u32, String> {
    quantity::within::<1, 1_000_000>(text)
}

fn echo_size(text: &str) -> Result<u32, String> {
    quantity::within::<0, 65_507>(text)
}

/// A series of echoes.
#[derive(Clone, Copy)]
pub(super) struct Echoes {
    pub(super) count: u32,
    pub(super) interval: Duration,
    pub(super) size: u32,
    pub(super) timeout: Duration,
}

impl Echoes {
    pub(super) fn one(lab: &Lab) -> Echoes {
        Echoes { count: 1, interval: Duration::from_millis(1), size: 56, timeout: TIMEOUT + lab.slack() }
    }

    /// The round trip of each echo in milliseconds, or none for a lost one.
    pub(super) fn send(self, lab: &Lab, from: Node, to: IpAddr) -> Result<Vec<Option<f64>>> {
        let mut ping = operator::Ping::new(to);
        (ping.count, ping.size) = (self.count, self.size as usize);
        (ping.interval_ms, ping.timeout_ms) = (milliseconds(self.interval), milliseconds(self.timeout));
        let time = self.interval.saturating_mul(self.count) * 2 + self.timeout;
        Ok(lab.call::<PingReport>(from, &Request::Ping(ping), time)?.rtts_ms)
    }
}

impl Command for Ping {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let (from, to) = (lab.host(&self.from)?, lab.address(&self.to)?);
        let timeout = self.timeout.unwrap_or(Echoes::one(&lab).timeout);
        // Echoes that are slow enough to watch are sent one by one, and shown as they come.
        let is_watched = !self.json && !self.quiet && self.interval >= Duration::from_millis(100);
        let echoes = Echoes {
            count: if is_watched { 1 } else { self.count },
            interval: self.interval,
            size: self.size,
            timeout,
        };
        let (mut rtts, mut due) = (Vec::new(), Instant::now());
        for _ in 0..self.count / echoes.count {
            std::thread::sleep(due.saturating_duration_since(Instant::now()));
            due = Instant::now() + self.interval;
            for rtt in echoes.send(&lab, from, to)? {
                rtts.push(rtt);
                match rtt {
                    _ if self.json || self.quiet => {}
                    Some(ms) => say!(
                        "{} bytes from {} ({to}): seq={} time={ms:.3} ms",
                        self.size + 8,
                        self.to,
                        rtts.len()
                    ),
                    None => say!("no reply from {} ({to}): seq={}", self.to, rtts.len()),
                }
            }
            if console::is_closed() {
                break;
            }
        }
        let received = rtts.iter().flatten().count();
        if self.json {
            console::json(&json!({"sent": rtts.len(), "received": received, "rtts_ms": rtts}))?;
        } else {
            say!("{}", summary(&rtts));
        }
        if received == rtts.len() { Ok(()) } else { Err(Error::Status(1)) }
    }
}

pub(super) fn percent_lost(rtts: &[Option<f64>]) -> f64 {
    100.0 * rtts.iter().filter(|rtt| rtt.is_none()).count() as f64 / rtts.len().max(1) as f64
}

fn summary(rtts: &[Option<f64>]) -> String {
    let mut times: Vec<f64> = rtts.iter().copied().flatten().collect();
    times.sort_by(f64::total_cmp);
    // A loss is never rounded down to none.
    let lost = (percent_lost(rtts) * 10.0).ceil() / 10.0;
    let counts = format!("{} sent, {} received, {lost}% packet loss", rtts.len(), times.len());
    match times[..] {
        [least, .., most] => {
            let mean = times.iter().sum::<f64>() / times.len() as f64;
            format!("{counts}; round trip min/avg/max {least:.3}/{mean:.3}/{most:.3} ms")
        }
        _ => counts,
    }
}

/// Send one echo between every ordered pair of hosts, with no retries. Fails if any is lost.
#[derive(FromArgs)]
#[argh(subcommand, name = "pingall")]
pub(crate) struct Pingall {
    /// how long to wait for each reply
    #[argh(option, from_str_fn(quantity::period))]
    timeout: Option<Duration>,
    /// use only so many of the first hosts
    #[argh(option)]
    first: Option<usize>,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

/// How the echoes between all pairs went.
#[derive(Default, Serialize)]
pub(super) struct Sweep {
    pub(super) sent: usize,
    pub(super) received: usize,
    /// Pairs that the topology keeps apart.
    left_out: usize,
    /// The sender and the target of each lost echo.
    pub(super) lost: Vec<[String; 2]>,
    #[serde(skip)]
    rows: Vec<(usize, Row)>,
}

/// One sender's targets, each with its round trip.
type Row = Vec<(usize, Option<f64>)>;

/// A stopped host's echoes count as lost: the topology does not keep it apart.
pub(super) fn sweep(lab: &Lab, hosts: usize, timeout: Option<Duration>) -> Sweep {
    let (topology, timeout) = (lab.topology(), timeout.unwrap_or(SWEEP_TIMEOUT + lab.slack()));
    let (parts, hosts) = (topology.parts(), hosts.min(topology.hosts.len()));
    let groups: Vec<_> = lab.hosts().map(|host| &lab.now.node(host).group).collect();
    let targets = |from: usize| -> Vec<usize> {
        let sender = &topology.hosts[from];
        let has_router = sender.gateway.is_some() || sender.router.is_some();
        let is_routed = |to: usize| has_router && !sender.is_beside(topology.hosts[to].ip);
        (0..hosts)
            .filter(|&to| {
                to != from && parts.can_reach(from, to) && (groups[from] == groups[to] || is_routed(to))
            })
            .collect()
    };
    let requests = (0..hosts).map(|from| {
        let to = targets(from).into_iter().map(|to| topology.hosts[to].ip.into()).collect();
        (Node::Host(from), Request::Pingall { to, timeout_ms: milliseconds(timeout) })
    });
    // A host sends a window of echoes at a time, and at worst each window waits for the whole timeout.
    let patience = PATIENCE + timeout.saturating_mul(u32::try_from(hosts / 8 + 1).unwrap_or(u32::MAX));
    let mut sweep = Sweep::default();
    for (from, reply) in
        lab.call_each::<PingReport, _>("hosts have pinged", requests, patience).into_iter().enumerate()
    {
        let rtts = reply
            .inspect_err(|error| console::warning(error))
            .map(|report| report.rtts_ms)
            .unwrap_or_default();
        let row: Vec<_> =
            targets(from).into_iter().zip(rtts.into_iter().chain(std::iter::repeat(None))).collect();
        let lost = row.iter().filter(|(_, rtt)| rtt.is_none());
        sweep.lost.extend(lost.map(|&(to, _)| [from, to].map(|host| topology.hosts[host].name.clone())));
        sweep.sent += row.len();
        sweep.rows.push((from, row));
    }
    sweep.received = sweep.sent - sweep.lost.len();
    sweep.left_out = hosts * hosts.saturating_sub(1) - sweep.sent;
    sweep
}

impl Sweep {
    /// Mininet's table while it fits a screen, and then only the hosts that lost something.
    fn print(&self, lab: &Lab) {
        const FITS: usize = 32;
        let name = |host: usize| lab.name(Node::Host(host));
        for (from, row) in self.rows.iter().filter(|(_, row)| !row.is_empty()) {
            let lost = || row.iter().filter(|(_, rtt)| rtt.is_none()).map(|&(to, _)| name(to));
            if self.rows.len() <= FITS {
                let cells: Vec<&str> =
                    row.iter().map(|&(to, rtt)| if rtt.is_some() { name(to) } else { "X" }).collect();
                say!("{} -> {}", name(*from), cells.join(" "));
            } else if lost().next().is_some() {
                say!("{} cannot reach {}", name(*from), some_of(lost()));
            }
        }
        let rtts: Vec<_> = self.rows.iter().flat_map(|(_, row)| row.iter().map(|&(_, rtt)| rtt)).collect();
        say!("{}", summary(&rtts));
    }
}

impl Command for Pingall {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let sweep = sweep(&lab, self.first.unwrap_or(usize::MAX), self.timeout);
        if sweep.left_out > 0 {
            let pairs = count(sweep.left_out, "ordered pair");
            console::note(format_args!("left out {pairs} in separate parts or different virtual networks"));
        }
        if self.json {
            console::json(&sweep)?
        } else {
            sweep.print(&lab)
        }
        if sweep.lost.is_empty() { Ok(()) } else { Err(Error::Status(1)) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_loss_in_many_still_shows() {
        let mut rtts = vec![Some(1.0); 9998];
        rtts.extend([Some(3.0), None]);
        assert_eq!(
            summary(&rtts),
            "10000 sent, 9999 received, 0.1% packet loss; round trip min/avg/max 1.000/1.000/3.000 ms"
        );
        assert_eq!(summary(&[]), "0 sent, 0 received, 0% packet loss");
    }
}
