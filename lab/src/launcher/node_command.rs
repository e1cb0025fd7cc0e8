//! A node's command line: all that the launcher ever tells it.

use std::process::Command;

use dumbnet_topologies::{Host, HostKind, Node, Switch, SwitchKind};

use super::fabric::{Fabric, mix};
use crate::process;
use crate::setup::roles;

impl Fabric {
    /// The program and arguments of `node`, apart from its ports and its socket.
    pub(super) fn command_for(&self, node: Node) -> Command {
        let topology = &self.lab.plan.topology;
        let mut command = process::dumbnet();
        match node {
            Node::Switch(index) => self.describe_switch(&topology.switches[index], &mut command),
            Node::Host(index) => self.describe_host(&topology.hosts[index], &mut command),
        }
        command.env(crate::logging::NODE_VARIABLE, topology.name(node));
        command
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
        command.args(["hostd", "--name", &host.name, "--mac", &host.mac_text()]);
        command.args(["--ip", &format!("{}/{}", host.ip, host.prefix_len)]);
        if plan.kind_of(host) == HostKind::Tap {
            command.args(["--kind", "tap", "--hosts-file"]).arg(self.dir.hosts_file());
        }
        command.args(roles::flags(plan, host, self.dir.hosts_file().as_path()));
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
                command.arg("--blueprint").arg(self.dir.blueprint(state.number));
            }
        }
        if let Some(seed) = plan.seed {
            command.args(["--seed", &mix(seed, state, 0).to_string()]);
        }
        command.args(plan.settings.iter().flat_map(|pair| ["--set", pair]));
    }
}
