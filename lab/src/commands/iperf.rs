//! `iperf`.

use std::time::Duration;

use argh::FromArgs;
use dumbnet_hostd::operator::{self, IperfReport, Listening, Request};
use dumbnet_topologies::Node;

use crate::cli::{Command, Context};
use crate::console::{self, say, units};
use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::quantity;

/// Measure the rate from one host to another. With no hosts, from the first to the last.
#[derive(FromArgs)]
#[argh(subcommand, name = "iperf")]
pub(crate) struct Iperf {
    /// the client, which sends, and the server
    #[argh(positional, arg_name = "from to")]
    hosts: Vec<String>,
    /// how long to send; 5 seconds by default
    #[argh(option, short = 't', default = "Duration::from_secs(5)", from_str_fn(quantity::period))]
    time: Duration,
    /// send UDP in place of TCP
    #[argh(switch, short = 'u')]
    udp: bool,
    /// each stream's rate in Mbit/s, or as in 500k or 1G; 0 for no limit; 1 by default for UDP
    #[argh(option, short = 'b', from_str_fn(quantity::rate))]
    bitrate: Option<f64>,
    /// how many streams; 1 by default
    #[argh(option, short = 'P', default = "1", from_str_fn(streams))]
    parallel: u32,
    /// bytes in each write or datagram
    #[argh(option, short = 'l')]
    length: Option<usize>,
    /// the port of an iperf3 server that already runs there, in place of the host's own
    #[argh(option, short = 'p')]
    port: Option<u16>,
    /// let the server send
    #[argh(switch, short = 'R')]
    reverse: bool,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

pub(super) fn streams(text: &str) -> Result<u32, String> {
    quantity::within::<1, 128>(text)
}

/// Runs one test between two hosts of either kind. `adjust` changes it from one TCP stream.
pub(crate) fn measure(
    lab: &Lab,
    [client, server]: [Node; 2],
    time: Duration,
    adjust: impl FnOnce(&mut operator::Iperf),
) -> Result<IperfReport> {
    if client == server {
        return Err(Error::usage("a rate is measured between two different hosts"));
    }
    let mut test = operator::Iperf::new(lab.address(lab.name(server))?);
    // A TAP host serves for as long as the connection that asked it to stays open.
    let mut line = lab.dial(server)?;
    test.port = line.call::<Listening>(&Request::IperfListen).map_err(|error| lab.blame(server, error))?.port;
    test.seconds = time.as_secs_f64();
    adjust(&mut test);
    lab.call(client, &Request::Iperf(test), time + Duration::from_secs(30) + lab.slack() * 4)
}

impl Command for Iperf {
    fn check(&self) -> Result<()> {
        if matches!(self.hosts.len(), 0 | 2) {
            Ok(())
        } else {
            Err(Error::usage("iperf takes two hosts, as in `iperf h1 h2`"))
        }
    }

    #[expect(clippy::cast_possible_truncation, reason = "rates are whole bits, far below 2^53")]
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let ends = match (&self.hosts[..], lab.hosts().next().zip(lab.hosts().last())) {
            ([client, server], _) => [lab.host(client)?, lab.host(server)?],
            (_, Some(ends)) => ends.into(),
            (_, None) => return Err(Error::usage("the lab has no hosts")),
        };
        let report = measure(&lab, ends, self.time, |test| {
            test.port = self.port.unwrap_or(test.port);
            (test.udp, test.reverse, test.length) = (self.udp, self.reverse, self.length);
            (test.parallel, test.bits_per_second) =
                (self.parallel as usize, self.bitrate.map(|rate| rate.round() as u64));
        })?;
        if self.json {
            console::json(&report)?;
        } else {
            let [from, to] = if self.reverse { [ends[1], ends[0]] } else { ends }.map(|host| lab.name(host));
            let (rate, bytes) = (units::rate(report.bits_per_second), units::size(report.bytes));
            let protocol = match self.udp {
                true => format!(
                    "UDP, {} of {} datagrams lost, jitter {:.3} ms",
                    report.lost, report.packets, report.jitter_ms
                ),
                false => "TCP".to_owned(),
            };
            say!("{from} -> {to}: {rate} ({bytes} in {:.2} s over {protocol})", report.seconds);
        }
        if report.bytes > 0 { Ok(()) } else { Err(Error::failed("nothing arrived")) }
    }
}
