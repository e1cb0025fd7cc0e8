//! `discovered`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use argh::FromArgs;
use dumbnet_hostd::agent;
use dumbnet_hostd::operator::Request;
use dumbnet_stack::operator::Client;
use dumbnet_stack::wire::{Port, fabric};
use serde::Serialize;
use serde_json::{Value, json};

use crate::cli::{Command, Context};
use crate::console::units::count;
use crate::console::{self, Table, say};
use crate::discovery::{explain, far_end_name};
use crate::error::{Error, Result};
use crate::lab::{Lab, PATIENCE};
use crate::names::Names;

/// Show what the controllers have learnt from probes, and believe to be up.
#[derive(FromArgs)]
#[argh(subcommand, name = "discovered")]
pub(crate) struct Discovered {
    /// ask the `dumbnet hostd --controller` at this socket, and not a lab
    #[argh(option)]
    socket: Option<PathBuf>,
    /// ask this controller, and not the leader of each part
    #[argh(option)]
    controller: Option<String>,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

#[derive(Serialize)]
struct Cable {
    a: String,
    a_port: Port,
    b: String,
    b_port: Port,
}

/// The findings of all the controllers asked, by name.
#[derive(Default, Serialize)]
pub(super) struct Findings {
    switches: Vec<Value>,
    hosts: Vec<Value>,
    links: Vec<Cable>,
    pub(super) probes: u64,
    retries: u64,
    monitoring: u64,
    complete: bool,
    mismatches: Vec<Value>,
    too_large_for_oblivious: bool,
}

impl Findings {
    pub(super) fn of_lab(lab: &Lab, controller: Option<&str>) -> Result<Findings> {
        let controllers = match controller {
            Some(name) => vec![lab.host(name)?],
            None => lab.controllers().into_iter().map(|(node, _)| node).collect(),
        };
        if controllers.is_empty() && lab.hosts().next().is_some() {
            return Err(Error::failed(
                "no controller is running; `dumbnet status` lists them, and `node NAME start` brings one back",
            ));
        }
        let parts = controllers.into_iter().map(|node| lab.call(node, &Request::Discovered, Duration::ZERO));
        Ok(Findings::new(&Names::of_lab(&lab.now.plan), &parts.collect::<Result<Vec<_>>>()?))
    }

    fn at_socket(path: &Path) -> Result<Findings> {
        let mut client = Client::connect(path).map_err(Error::usage)?;
        client.set_timeout(Some(PATIENCE));
        Ok(Findings::new(&Names::default(), &[client.call(&Request::Discovered).map_err(Error::failed)?]))
    }

    fn new(names: &Names, parts: &[agent::Discovered]) -> Findings {
        // Two parts that have since been cabled together both see the same switches.
        let (mut switches, mut hosts, mut links) = (BTreeMap::new(), BTreeMap::new(), BTreeMap::new());
        let mut all = Findings { complete: parts.iter().all(|part| part.complete), ..Findings::default() };
        let cable =
            |a, a_port, b: fabric::End| Cable { a, a_port, b: names.switch(b.switch), b_port: b.port };
        for part in parts {
            for switch in &part.switches {
                switches.insert(
                    switch.id,
                    json!({"name": names.switch(switch.id), "id": switch.id, "ports": switch.ports}),
                );
            }
            for fabric::Host { identity, attachments } in &part.hosts {
                let name = names.host(identity.ip);
                links.extend(attachments.iter().map(|to| (to.at, cable(name.clone(), to.port, to.at))));
                hosts.insert(identity.ip, json!({"name": name, "ip": identity.ip, "mac": identity.mac}));
            }
            for [a, b] in part.links.iter().map(|link| link.ends.min(link.reversed().ends)) {
                links.insert(a, cable(names.switch(a.switch), a.port, b));
            }
            all.mismatches.extend(part.mismatches.iter().map(|mismatch| {
                let (kind, message) = explain(names, mismatch);
                let [expected, found] = [mismatch.expected, mismatch.found].map(|far| far.map(|far| far_end_name(names, far)));
                let (switch, port) = (names.switch(mismatch.at.switch), mismatch.at.port);
                json!({"kind": kind, "switch": switch, "port": port, "expected": expected, "found": found, "message": message})
            }));
            all.too_large_for_oblivious |= part.too_large_for_oblivious;
            all.probes += part.probes;
            all.retries += part.retries;
            all.monitoring += part.monitoring;
        }
        let (switches, hosts) = (switches.into_values().collect(), hosts.into_values().collect());
        Findings { switches, hosts, links: links.into_values().collect(), ..all }
    }

    /// The switches, hosts and cables found, and the cables that differ from the blueprint.
    pub(super) fn counts(&self) -> [usize; 4] {
        [self.switches.len(), self.hosts.len(), self.links.len(), self.mismatches.len()]
    }

    fn print(&self) {
        let mut table = Table::new(["a", "b"]);
        for Cable { a, a_port, b, b_port } in &self.links {
            table.row([&format!("{a}:{a_port}"), &format!("{b}:{b_port}")]);
        }
        table.print();
        let [switches, hosts, links, _] = self.counts();
        say!(
            "{}, {} and {}, from {} probes{} and {} retries",
            count(switches, "switch"),
            count(hosts, "host"),
            count(links, "cable"),
            self.probes,
            if self.complete { "" } else { " so far" },
            self.retries
        );
        self.mismatches.iter().for_each(|mismatch| say!("{}", console::in_words(&mismatch["message"])));
        if self.too_large_for_oblivious {
            console::warning("the fabric is too large for oblivious routing, so hosts use `weighted`");
        }
    }
}

impl Command for Discovered {
    fn run(self, context: &Context) -> Result<()> {
        let findings = match (&self.socket, &self.controller) {
            (Some(_), Some(_)) => return Err(Error::usage("give --socket or --controller, not both")),
            (Some(path), None) => Findings::at_socket(path)?,
            (None, controller) => Findings::of_lab(&context.lab()?, controller.as_deref())?,
        };
        if self.json {
            return console::json(&findings);
        }
        findings.print();
        Ok(())
    }
}
