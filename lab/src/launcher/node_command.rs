//! A node's command line: all that the launcher ever tells it.

use std::process::Command;

use dumbnet_topologies::{Host, HostKind, Node, Switch, SwitchKind};

use super::cables::outside_spec;
use super::fabric::{Fabric, mix};
use super::machine::Recipe;
use crate::error::Result;
use crate::names::Side;
use crate::setup::roles;

impl Fabric {
    /// How to start `node` with the cables at its `sides`.
    pub(super) fn recipe(&self, node: Node, sides: &[Side]) -> Result<Recipe> {
        let (plan, state, name) = (&self.lab.plan, self.lab.node(node), self.name(node));
        let mut command = Command::new("dumbnet");
        match node {
            Node::Switch(index) => self.describe_switch(&plan.topology.switches[index], &mut command),
            Node::Host(index) => self.describe_host(&plan.topology.hosts[index], &mut command),
        }
        for outside in plan.outside.iter().filter(|outside| outside.switch == name) {
            command.args(["--port", &outside_spec(outside)?.to_string()]);
        }
        Ok(Recipe {
            number: state.number,
            arguments: command.get_args().map(|word| word.to_string_lossy().into_owned()).collect(),
            roles: plan.roles.get(&name).cloned(),
            name,
            ports: sides
                .iter()
                .map(|&side| Ok((self.plug(side), self.spec(side)?)))
                .collect::<Result<_>>()?,
            is_restart: state.starts > 0,
        })
    }

    fn describe_switch(&self, switch: &Switch, command: &mut Command) {
        command.args(["switchd", "--id", &switch.id.to_string()]);
        if switch.ports > 0 {
            command.args(["--ports", &switch.ports.to_string()]);
        }
        if switch.kind == SwitchKind::Gateware {
            command.arg("--gateware");
        }
        let [first, second] = self.lab.plan.primes_of(&switch.name);
        if first != 0 || second != 0 {
            command.args(["--primes", &format!("{first},{second}")]);
        }
        if let Some(hops) = self.lab.plan.alarm_hops {
            command.args(["--alarm-hops", &hops.to_string()]);
        }
    }

    /// A host learns who it is and who its controllers are, but not where any of them is.
    fn describe_host(&self, host: &Host, command: &mut Command) {
        let (plan, state) = (&self.lab.plan, &self.lab.nodes[&host.name]);
        let cluster = self.lab.cluster.as_ref();
        let dir = cluster.map_or(&self.dir, |cluster| &cluster.machines[state.machine].dir);
        command.args(["hostd", "--name", &host.name, "--mac", &host.mac_text()]);
        command.args(["--ip", &format!("{}/{}", host.ip, host.prefix_len)]);
        if plan.kind_of(host) == HostKind::Tap {
            command.args(["--kind", "tap", "--hosts-file"]).arg(dir.hosts_file());
        }
        if let Some(cluster) = cluster {
            command.args(["--mtu", &cluster.mtu.to_string()]);
        }
        command.args(roles::flags(plan, host, dir.hosts_file().as_path()));
        if let Some(network) = &host.network {
            command.args(["--network", network]);
        }
        if !state.group.is_empty() {
            let group: Vec<String> = state.group.iter().map(ToString::to_string).collect();
            command.args(["--controllers", &group.join(",")]);
        }
        if state.group.contains(&host.ip) {
            command.arg("--controller");
            if plan.blueprint.is_some() {
                command.arg("--blueprint").arg(dir.blueprint(state.number));
            }
        }
        if let Some(seed) = plan.seed {
            command.args(["--seed", &mix(seed, state, 0).to_string()]);
        }
        command.args(plan.settings.iter().flat_map(|pair| ["--set", pair]));
    }
}
