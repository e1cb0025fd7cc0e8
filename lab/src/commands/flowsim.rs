//! `flowsim`.

use std::time::{Duration, Instant};

use dumbnet_sim::flow::{self, Quantiles, Report, Scenario, Workload};
use dumbnet_topologies::{Topology, choose_from};
use serde_json::json;

use crate::cli::{Command, Context};
use crate::console::units::{count, rate};
use crate::console::{self, Progress, say};
use crate::error::{Error, Result};
use crate::setup::{settings_of, with_lab_options};
use crate::{names, quantity};

const WORKLOADS: [&str; 3] = ["permutation", "shuffle", "arrivals"];

/// Traffic that ends by itself is given this long to.
const LONGEST: Duration = Duration::from_secs(3600);

with_lab_options! {
    /// Work out the rates of many flows, without packets. Paths are chosen as agents choose them, and a cable
    /// with no rate has 1 Gbit/s.
    #[argh(
        subcommand,
        name = "flowsim",
        example = "dumbnet flowsim fattree,16 --te flow --elephants
dumbnet flowsim testbed --workload shuffle --size 20MB
dumbnet flowsim linear,3 --link bw=10 --flow h1,h3 --flow h2,h3"
    )]
    struct Flowsim {
        /// permutation (the default), shuffle or arrivals; may be repeated
        #[argh(option)]
        workload: Vec<String>,
        /// one flow, as in h1,h2; may be repeated
        #[argh(option)]
        flow: Vec<String>,
        /// each flow's bytes, as in 500kB; by default endless, or 10MB in a shuffle
        #[argh(option, from_str_fn(bytes))]
        size: Option<f64>,
        /// for arrivals: their mean size; 1MB by default
        #[argh(option, from_str_fn(bytes))]
        mean_size: Option<f64>,
        /// for arrivals: what they offer, in percent of the hosts' cables; 30 by default
        #[argh(option, from_str_fn(percent))]
        load: Option<f64>,
        /// the virtual time to stop at; by default when the traffic ends, or 1 second if it never does
        #[argh(option, short = 't', from_str_fn(quantity::period))]
        time: Option<Duration>,
        /// print JSON
        #[argh(switch)]
        json: bool,
    }
}

fn bytes(text: &str) -> Result<f64, String> {
    const UNITS: [(&str, f64); 9] = [
        ("", 1.0),
        ("k", 1e3),
        ("m", 1e6),
        ("g", 1e9),
        ("t", 1e12),
        ("ki", 1024.0),
        ("mi", 1_048_576.0),
        ("gi", 1_073_741_824.0),
        ("ti", 1_099_511_627_776.0),
    ];
    let size = dumbnet_topologies::units::quantity(text).ok().and_then(|(number, unit)| {
        let unit = unit.to_lowercase();
        Some(number * UNITS.iter().find(|(name, _)| *name == unit.strip_suffix('b').unwrap_or(&unit))?.1)
    });
    size.filter(|size| (1e3..=1e15).contains(size))
        .ok_or_else(|| "write a size from 1kB to 1000TB, such as 500kB or 2GiB".to_owned())
}

fn percent(text: &str) -> Result<f64, String> {
    dumbnet_topologies::units::percent(text).map_err(|error| error.to_string())
}

impl Flowsim {
    fn workload(&self, name: &str) -> Result<Workload> {
        match name.to_lowercase().as_str() {
            "permutation" => Ok(Workload::Permutation(self.size)),
            "shuffle" => Ok(Workload::Shuffle(self.size.unwrap_or(1e7))),
            "arrivals" => Ok(Workload::Arrivals {
                load: self.load.unwrap_or(30.0) / 100.0,
                mean: self.mean_size.unwrap_or(1e6),
            }),
            _ => {
                Err(Error::usage(format!("there is no workload `{name}`; {}", choose_from(name, &WORKLOADS))))
            }
        }
    }

    fn workloads(&self) -> Result<Vec<Workload>> {
        if self.workload.is_empty() && self.flow.is_empty() {
            return Ok(vec![Workload::Permutation(self.size)]);
        }
        self.workload.iter().map(|name| self.workload(name)).collect()
    }

    fn pairs(&self, topology: &Topology) -> Result<Vec<[usize; 2]>> {
        let pair = |text: &String| {
            let wrong = || Error::usage("write two different hosts, as in h1,h2");
            let (from, to) = text.split_once(',').ok_or_else(wrong)?;
            let [from, to] =
                [names::find_host(topology, from.trim())?, names::find_host(topology, to.trim())?];
            if from == to { Err(wrong()) } else { Ok([from, to]) }
        };
        self.flow
            .iter()
            .map(|text| pair(text).map_err(|error| error.at(format_args!("--flow {text}"))))
            .collect()
    }
}

impl Command for Flowsim {
    fn check(&self) -> Result<()> {
        let workloads = self.workloads()?;
        let is_stream = |workload: &Workload| matches!(workload, Workload::Arrivals { .. });
        if !workloads.iter().any(is_stream) && self.load.or(self.mean_size).is_some() {
            Err(Error::usage("--load and --mean-size go with --workload arrivals"))
        } else if workloads.iter().all(is_stream) && self.flow.is_empty() && self.size.is_some() {
            Err(Error::usage("arrivals have many sizes: give their mean with --mean-size"))
        } else {
            self.options().check_simulated()
        }
    }

    fn run(self, _: &Context) -> Result<()> {
        let (plan, mut workloads) = (self.options().plan()?, self.workloads()?);
        let (topology, pairs) = (&plan.topology, self.pairs(&plan.topology)?);
        workloads.extend((!pairs.is_empty()).then(|| Workload::Pairs(pairs.clone(), self.size)));
        let ends = workloads.iter().all(Workload::ends);
        let time = self.time.unwrap_or(if ends { LONGEST } else { Duration::from_secs(1) });
        let scenario = Scenario {
            settings: settings_of(&plan.settings)?,
            workloads,
            time,
            seed: plan.seed.unwrap_or(0),
        };

        let (began, mut progress) = (Instant::now(), Progress::new());
        #[expect(clippy::cast_possible_truncation, reason = "a share is from 0 to 1")]
        let report = flow::simulate(topology, &scenario, |done| {
            progress.show("percent", (done * 100.0) as usize, 100)
        });
        if report.flows + report.unroutable == 0 {
            return Err(Error::usage(
                "no flow started: that takes two hosts of one network, and some --load and --time",
            ));
        }
        let seconds = began.elapsed().as_secs_f64();
        console::note(format_args!("simulated {} in {seconds:.2} s", count(report.flows, "flow")));
        if report.control.too_large_for_oblivious {
            console::warning(
                "the fabric is too large for oblivious routing's linear program, so flows were weighted",
            );
        }
        if report.is_overloaded {
            console::warning(format_args!(
                "stopped early, with {} flows at once: lower --load",
                flow::MAX_RUNNING
            ));
        }

        let names = |pair: &[usize; 2]| pair.map(|host| &topology.hosts[host].name);
        let listed = pairs.iter().map(names).zip(&report.listed);
        if self.json {
            let mut value = json!(report);
            value["hosts"] = json!(topology.hosts.len());
            value["listed"] = listed
                .map(|([from, to], rate)| json!({"from": from, "to": to, "bits_per_second": rate}))
                .collect();
            console::json(&value)?;
        } else {
            listed.for_each(|([from, to], &bits)| say!("{from} -> {to}: {}", rate(bits)));
            print(&report);
        }
        match report.unroutable {
            0 => Ok(()),
            flows => Err(Error::failed(format!(
                "{} had no path within one part and network",
                count(flows, "flow")
            ))),
        }
    }
}

fn print(report: &Report) {
    let Report { seconds, finished, moves, control, .. } = *report;
    let spread = |it: Quantiles, show: fn(f64) -> String| {
        let [min, median, p99, max] = [it.min, it.median, it.p99, it.max].map(show);
        format!("least {min}, median {median}, 99th percentile {p99}, most {max}")
    };
    say!(
        "{} in {seconds:.3} s of virtual time: {finished} finished, and {moves} changes of path",
        count(report.flows, "flow")
    );
    say!(
        "throughput: {}, which is {:.1}% of the hosts' cables",
        rate(report.bits_per_second),
        report.utilisation * 100.0
    );
    report.flow_bits_per_second.into_iter().for_each(|it| say!("rate of a flow: {}", spread(it, rate)));
    if let Some(times) = report.completion_seconds {
        say!("time to finish: {}", spread(times, |seconds| format!("{:.2} ms", seconds * 1e3)));
    }
    if control.reports > 0 {
        let (reports, placements, most) = (control.reports, control.placements, control.most_flows);
        say!("controller: {reports} reports, {placements} placements, at most {}", count(most, "flow"));
    }
}
