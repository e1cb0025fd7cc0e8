//! `sim`.

use std::time::Instant;

use crate::cli::{Command, Context};
use crate::console::units::count;
use crate::console::{self, say};
use crate::error::{Error, Result};
use crate::quantity;
use crate::setup::{settings_of, with_lab_options};

with_lab_options! {
    /// Run a topology on a virtual clock, in one process. The same seed gives the same events.
    #[argh(subcommand, name = "sim", example = "dumbnet sim fattree,8 --faults 20 --seed 7")]
    struct Sim {
        /// how many cuts, flaps, blackholes, deaths and partitions to inject after discovery
        #[argh(option, default = "0", from_str_fn(fault_count))]
        faults: u32,
        /// list each fault and repair
        #[argh(switch, short = 'v')]
        verbose: bool,
        /// print JSON
        #[argh(switch)]
        json: bool,
    }
}

fn fault_count(text: &str) -> Result<u32, String> {
    quantity::within::<0, 100_000>(text)
}

impl Command for Sim {
    fn check(&self) -> Result<()> {
        self.options().check_simulated()
    }

    fn run(self, _: &Context) -> Result<()> {
        let plan = self.options().plan()?;
        crate::setup::depth::check(&plan.topology)?;
        let (settings, seed) = (settings_of(&plan.settings)?, plan.seed.unwrap_or(0));
        let options = dumbnet_sim::Options {
            settings,
            seed,
            faults: self.faults as usize,
            alarm_hops: plan.alarm_hops,
        };
        let began = Instant::now();
        let report = dumbnet_sim::run(&plan.topology, &options);
        console::note(format_args!(
            "simulated {} frames in {:.2} s",
            report.frames,
            began.elapsed().as_secs_f64()
        ));
        if self.json {
            console::json(&report)?;
        } else {
            let found = [(report.switches, "switch"), (report.hosts, "host"), (report.links, "cable")];
            let [switches, hosts, cables] = found.map(|(number, noun)| count(number, noun));
            let (probes, ms) = (report.probes, report.discovery_seconds * 1e3);
            say!(
                "discovered {switches}, {hosts} and {cables} with {probes} probes, in {ms:.1} ms of virtual time"
            );
            report
                .timeline
                .iter()
                .filter(|_| self.verbose || report.violations > 0)
                .for_each(|line| console::line(line));
            report.details.iter().for_each(|violation| say!("violation: {violation}"));
            let [faults, pairs] = [count(report.faults, "fault"), count(report.pairs, "pair")];
            say!("injected {faults} and checked {pairs} of hosts: {}", count(report.violations, "violation"));
            say!("seed {seed}, digest {}", report.digest);
        }
        if report.violations == 0 {
            return Ok(());
        }
        let seeding = plan.seed.is_none().then(|| format!("--seed={seed}"));
        let words: Vec<String> = std::env::args().skip(1).chain(seeding).collect();
        let line = shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default();
        Err(Error::failed(format!(
            "seed {seed} broke a promise of the protocol; replay it with: dumbnet {line}"
        )))
    }
}
