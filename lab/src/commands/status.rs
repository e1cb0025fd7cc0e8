//! What the launcher knows of a lab: `status`, `logs`, and Mininet's `nodes`, `net`, `links` and `dump`.

use argh::FromArgs;
use dumbnet_topologies::{HostKind, Node};
use serde_json::{Value, json};

use crate::cli::{Command, Context};
use crate::cluster::Member;
use crate::console::{self, Table, say};
use crate::error::Result;
use crate::lab::Lab;
use crate::launcher::protocol::Direction;
use crate::logging;
use crate::names::{Side, end_name};

/// Show each node's process, and which controller leads.
#[derive(FromArgs)]
#[argh(subcommand, name = "status")]
pub(crate) struct Status {
    /// print JSON
    #[argh(switch)]
    json: bool,
}

impl Command for Status {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        if self.json {
            return console::json(&to_json(&lab));
        }
        print_nodes(&lab, lab.topology().nodes());
        match leaders(&lab).join(", ") {
            none if none.is_empty() => say!("no controller leads"),
            names => say!("leader: {names}"),
        }
        Ok(())
    }
}

/// One for each separate part that has one.
fn leaders(lab: &Lab) -> Vec<&str> {
    lab.controllers().into_iter().filter(|&(_, leads)| leads).map(|(node, _)| lab.name(node)).collect()
}

fn node_json(lab: &Lab, node: Node) -> Value {
    let (state, plan) = (lab.now.node(node), &lab.now.plan);
    let mut value = match node {
        Node::Switch(index) => {
            let switch = &plan.topology.switches[index];
            json!({"role": "switch", "kind": switch.kind, "id": switch.id, "ports": switch.ports})
        }
        Node::Host(index) => {
            let host = &plan.topology.hosts[index];
            json!({"role": "host", "kind": plan.kind_of(host), "ip": host.ip, "mac": host.mac_text(), "controller": host.controller})
        }
    };
    value["name"] = json!(lab.name(node));
    value["pid"] = json!(state.pid);
    value["running"] = json!(state.pid.is_some());
    value["paused"] = json!(state.is_paused);
    let member = lab.now.member(node);
    value["socket"] = json!(member.map_or(&lab.dir, |member| &member.dir).node_socket(state.number));
    if let Some(member) = member {
        value["machine"] = json!(member.name);
    }
    value
}

pub(super) fn to_json(lab: &Lab) -> Value {
    let nodes: Vec<Value> = lab.topology().nodes().map(|node| node_json(lab, node)).collect();
    let leaders = leaders(lab);
    let mut status = json!({"lab": lab.now.name, "launcher_pid": lab.now.launcher_pid, "nodes": nodes, "leader": leaders.first(), "leaders": leaders});
    if let Some(cluster) = &lab.now.cluster {
        let machine = |it: &Member| json!({"name": it.name, "gateway": it.gateway, "lost": it.is_lost});
        status["machines"] = cluster.machines.iter().map(machine).collect();
        status["mtu"] = json!(cluster.mtu);
    }
    status
}

fn print_nodes(lab: &Lab, nodes: impl Iterator<Item = Node>) {
    let mut table = Table::new(["node", "role", "pid", "state", "identity"]);
    for node in nodes {
        let (state, plan) = (lab.now.node(node), &lab.now.plan);
        let (role, identity) = match node {
            Node::Switch(index) => {
                let switch = &plan.topology.switches[index];
                (
                    "switch".to_owned(),
                    format!("ID {}, {}", switch.id, console::units::count(switch.ports.into(), "port")),
                )
            }
            Node::Host(index) => {
                let host = &plan.topology.hosts[index];
                let kind = if plan.kind_of(host) == HostKind::Tap { "TAP host" } else { "host" };
                let duty = if host.controller { ", controller" } else { "" };
                (format!("{kind}{duty}"), format!("{}/{} {}", host.ip, host.prefix_len, host.mac_text()))
            }
        };
        let machine = lab.now.member(node).map_or(String::new(), |member| format!(" on {}", member.name));
        let word = if state.is_paused { "paused" } else { state.ending.as_deref().unwrap_or("running") };
        table.row([
            &lab.name(node),
            &role,
            &state.pid.map_or("-".to_owned(), |pid| format!("{pid}{machine}")),
            &word,
            &identity,
        ]);
    }
    table.print();
}

/// The named nodes, or all.
pub(super) fn chosen(lab: &Lab, names: &[String]) -> Result<Vec<Node>> {
    if names.is_empty() {
        Ok(lab.topology().nodes().collect())
    } else {
        names.iter().map(|name| lab.node(name)).collect()
    }
}

/// Show nodes' addresses and processes.
#[derive(FromArgs)]
#[argh(subcommand, name = "dump")]
pub(crate) struct Dump {
    /// the nodes; all by default
    #[argh(positional)]
    node: Vec<String>,
}

impl Command for Dump {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        print_nodes(&lab, chosen(&lab, &self.node)?.into_iter());
        Ok(())
    }
}

/// List the nodes' names.
#[derive(FromArgs)]
#[argh(subcommand, name = "nodes")]
pub(crate) struct Nodes {}

impl Command for Nodes {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let switches = (0..lab.topology().switches.len()).map(Node::Switch);
        say!("{}", lab.hosts().chain(switches).map(|node| lab.name(node)).collect::<Vec<_>>().join(" "));
        Ok(())
    }
}

/// Show what each node's ports lead to.
#[derive(FromArgs)]
#[argh(subcommand, name = "net")]
pub(crate) struct Net {}

impl Command for Net {
    fn run(self, context: &Context) -> Result<()> {
        super::topo::print_ports(context.lab()?.topology());
        Ok(())
    }
}

/// Show each cable's state and settings.
#[derive(FromArgs)]
#[argh(subcommand, name = "links")]
pub(crate) struct Links {
    /// print JSON
    #[argh(switch)]
    json: bool,
}

impl Command for Links {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let topology = lab.topology();
        let mut table = Table::new(["a", "b", "state", "settings"]);
        let mut rows = Vec::new();
        for (index, link) in topology.links.iter().enumerate() {
            let sides = [0, 1].map(|near| Side { link: index, near });
            let states = sides.map(|side| state_of(&lab, side));
            let settings = sides.map(|side| lab.now.direction(side).settings.to_string());
            let (a, b) = (lab.name(link.a.node), lab.name(link.b.node));
            let both = |[there, back]: [&str; 2]| {
                if there == back { there.to_owned() } else { format!("from {a}: {there}; from {b}: {back}") }
            };
            let shown = settings.each_ref().map(|text| if text.is_empty() { "-" } else { text });
            table.row([
                &end_name(topology, link.a),
                &end_name(topology, link.b),
                &both(states),
                &both(shown),
            ]);
            let way = |near: usize| json!({"state": states[near], "settings": settings[near]});
            rows.push(json!({"a": a, "a_port": link.a.port, "b": b, "b_port": link.b.port, "from_a": way(0), "from_b": way(1)}));
        }
        for cable in &lab.now.plan.outside {
            table.row([&format!("{}:{}", cable.switch, cable.port), &cable.endpoint, &"outside", &"-"]);
        }
        if self.json {
            return console::json(&json!({"links": rows, "outside": lab.now.plan.outside}));
        }
        table.print();
        Ok(())
    }
}

/// What becomes of a frame sent from `side`.
fn state_of(lab: &Lab, side: Side) -> &'static str {
    let runs = |side: Side| lab.now.node(side.end(lab.topology()).node).pid.is_some();
    match lab.now.direction(side) {
        Direction { is_cut: true, .. } => "down",
        _ if !runs(side) || !runs(side.far()) => "no carrier",
        Direction { is_blackhole: true, .. } => "blackhole",
        _ => "up",
    }
}

/// Show what the nodes have logged. Start the lab with RUST_LOG=debug to get more than warnings.
#[derive(FromArgs)]
#[argh(subcommand, name = "logs")]
pub(crate) struct Logs {
    /// the nodes; all by default
    #[argh(positional)]
    node: Vec<String>,
}

impl Command for Logs {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let names: Vec<&str> = chosen(&lab, &self.node)?.into_iter().map(|node| lab.name(node)).collect();
        let is_chosen = |line: &&str| {
            self.node.is_empty() || logging::split(line).0.is_some_and(|name| names.contains(&name))
        };
        logging::tail(&lab.dir).lines().filter(is_chosen).for_each(console::line);
        Ok(())
    }
}
