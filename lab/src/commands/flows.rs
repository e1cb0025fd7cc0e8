//! `flows`.

use std::net::IpAddr;

use argh::FromArgs;
use dumbnet_hostd::agent::FlowReport;
use dumbnet_hostd::operator::Request;
use dumbnet_stack::wire::Port;
use dumbnet_topologies::Node;
use serde::Serialize;
use serde_json::json;

use super::paths::spaced;
use crate::cli::{Command, Context};
use crate::console::{self, Table, say, units};
use crate::error::Result;
use crate::lab::PATIENCE;
use crate::names::Names;
use crate::quantity::within;

/// Show the largest flows and their paths. Each host counts the flows that it sends.
#[derive(FromArgs)]
#[argh(subcommand, name = "flows")]
pub(crate) struct Flows {
    /// the hosts that send; all by default
    #[argh(positional)]
    host: Vec<String>,
    /// how many flows to show; 20 by default
    #[argh(option, default = "20", from_str_fn(at_most_a_million))]
    top: u32,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

fn at_most_a_million(text: &str) -> Result<u32, String> {
    within::<1, 1_000_000>(text)
}

/// A flow, by name.
#[derive(Serialize)]
struct Flow {
    /// The host that counted it: its source, or a router's leg.
    host: String,
    source: IpAddr,
    destination: IpAddr,
    protocol: u8,
    source_port: u16,
    destination_port: u16,
    bytes: u64,
    uncounted_bytes: u64,
    bits_per_second: u64,
    elephant: bool,
    placed: bool,
    switches: Vec<String>,
    tags: Vec<Port>,
}

impl Flow {
    fn of(host: &str, report: &FlowReport, names: &Names) -> Flow {
        let hops = || report.path.iter().flat_map(|path| &path.hops);
        Flow {
            host: host.to_owned(),
            source: report.flow.source,
            destination: report.flow.destination,
            protocol: report.flow.protocol,
            source_port: report.flow.source_port,
            destination_port: report.flow.destination_port,
            bytes: report.bytes,
            uncounted_bytes: report.uncounted_bytes,
            bits_per_second: u64::from(report.kbps) * 1000,
            elephant: report.elephant,
            placed: report.placed,
            switches: hops().map(|hop| names.switch(hop.switch)).collect(),
            tags: hops().map(|hop| hop.egress).collect(),
        }
    }

    fn protocol_name(&self) -> String {
        match self.protocol {
            1 | 58 => "icmp".to_owned(),
            6 => "tcp".to_owned(),
            17 => "udp".to_owned(),
            number => format!("ip {number}"),
        }
    }

    fn end(&self, names: &Names, ip: IpAddr, port: u16) -> String {
        let has_ports = matches!(self.protocol, 6 | 17);
        match ip {
            IpAddr::V4(ip) if has_ports => format!("{}:{port}", names.host(ip)),
            IpAddr::V4(ip) => names.host(ip),
            IpAddr::V6(ip) if has_ports => format!("[{ip}]:{port}"),
            IpAddr::V6(ip) => ip.to_string(),
        }
    }
}

impl Command for Flows {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let names = Names::of_lab(&lab.now.plan);
        let mut hosts: Vec<Node> = self.host.iter().map(|name| lab.host(name)).collect::<Result<_>>()?;
        if hosts.is_empty() {
            hosts.extend(lab.hosts().filter(|&host| lab.is_awake(host)));
        }
        let requests = hosts.iter().map(|&host| (host, Request::Flows));
        let mut flows = Vec::new();
        for (&host, reply) in hosts.iter().zip(lab.call_each("reading flows", requests, PATIENCE)) {
            let reports: Vec<FlowReport> = reply?;
            flows.extend(reports.iter().map(|report| Flow::of(lab.name(host), report, &names)));
        }
        flows.sort_by_key(|flow| std::cmp::Reverse(flow.bytes));
        flows.truncate(self.top as usize);
        if self.json {
            return console::json(&json!({"flows": flows}));
        }
        print(&flows, &names);
        Ok(())
    }
}

fn print(flows: &[Flow], names: &Names) {
    if flows.is_empty() {
        return say!("no flow has been sent yet");
    }
    let mut table = Table::new(["from", "to", "protocol", "sent", "rate", "switches", "state"]);
    for flow in flows {
        let state = match (flow.placed, flow.elephant) {
            (true, _) => "elephant, placed",
            (false, true) => "elephant",
            (false, false) => "",
        };
        table.row([
            &flow.end(names, flow.source, flow.source_port),
            &flow.end(names, flow.destination, flow.destination_port),
            &flow.protocol_name(),
            &units::size(flow.bytes),
            &units::rate(flow.bits_per_second as f64),
            &spaced(&flow.switches),
            &state,
        ]);
    }
    table.print();
}
