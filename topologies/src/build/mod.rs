//! Turns a draft into a topology: adds hosts, numbers ports, gives addresses and picks controllers.

pub(crate) mod addresses;
pub(crate) mod names;
mod networks;
mod ports;
mod routers;

use crate::draft::{Draft, DraftLink, DraftNode, Role, check_count};
use crate::error::{plain, printable};
use crate::suggest::{count, some_of};
use crate::{End, Error, Host, Link, Loaded, Node, Options, Switch, Topology, limits};

pub(crate) fn build(mut draft: Draft, options: &Options) -> Result<Loaded, Error> {
    if draft.nodes.is_empty() {
        return Err(Error::new("the topology has no nodes").help("give it a switch at least"));
    }
    let mut warnings = Vec::new();
    check_count(draft.count(Role::Switch), limits::SWITCHES, "switches")?;
    check_count(draft.count(Role::Host), limits::HOSTS, "hosts")?;
    refuse_cables_between_hosts(&draft)?;
    if draft.count(Role::Host) == 0 {
        add_hosts(&mut draft, options.hosts_per_switch.unwrap_or(1))?;
    } else if options.hosts_per_switch > Some(0) {
        warnings.push("--hosts-per-switch is ignored, because the topology has hosts of its own".to_owned());
    }
    let mut topology = assemble(&draft, options)?;
    choose_controllers(&mut topology, options.controllers, &mut warnings)?;
    routers::choose_gateways(&mut topology);
    warn_of_parts(&topology, &mut draft.notes, &mut warnings);
    networks::warn(&topology, &mut warnings);
    Ok(Loaded { topology, notes: draft.notes.iter().map(|note| printable(note)).collect(), warnings })
}

fn refuse_cables_between_hosts(draft: &Draft) -> Result<(), Error> {
    for link in &draft.links {
        let [a, b] = link.ends.map(|end| &draft.nodes[end.node]);
        if a.role == Role::Host && b.role == Role::Host {
            let (a, b) = (&a.name, &b.name);
            return Err(Error::new(format!(
                "`{a}` and `{b}` are both hosts, and a host's cable must go to a switch"
            ))
            .help(format!("declare a switch, say `s0`, and write \"{a} s0\", \"s0 {b}\""))
            .at(link.span.clone()));
        }
    }
    Ok(())
}

fn add_hosts(draft: &mut Draft, per_switch: usize) -> Result<(), Error> {
    let switches = draft.nodes.len();
    if per_switch > usize::from(limits::PORTS) {
        return Err(Error::new(format!("--hosts-per-switch cannot be {per_switch}"))
            .help(format!("a switch has at most {} ports", limits::PORTS)));
    }
    check_count(switches * per_switch, limits::HOSTS, "hosts")?;
    let mut names = names::Taken::by(&draft.nodes);
    let free_names = (1..).map(|number: usize| format!("h{number}")).filter(|name| names.try_claim(name));
    for (index, name) in free_names.take(switches * per_switch).enumerate() {
        let host = draft.add_node(DraftNode::new(name, Role::Host))?;
        draft.add_link(DraftLink::between(host, index / per_switch))?;
    }
    if per_switch > 0 {
        draft.notes.push(format!(
            "there are no hosts in the file, so each switch was given {} (see --hosts-per-switch)",
            count(per_switch, "host")
        ));
    }
    Ok(())
}

fn assemble(draft: &Draft, options: &Options) -> Result<Topology, Error> {
    let ports = ports::number(draft, options.ports)?;
    let of_role = |role| draft.nodes.iter().filter(|node| node.role == role).collect::<Vec<_>>();
    let ids = addresses::switch_ids(&of_role(Role::Switch))?;
    let hosts = of_role(Role::Host);
    let (ips, macs) = (addresses::ips(&hosts)?, addresses::macs(&hosts)?);

    let mut topology = Topology::default();
    let mut nodes = Vec::with_capacity(draft.nodes.len());
    for (node, &ports) in draft.nodes.iter().zip(&ports.of_node) {
        let DraftNode { name, label, location, network, controller, router, shortcut, gateway, .. } =
            node.clone();
        let label = label.as_deref().map(plain);
        if node.role == Role::Host {
            let index = topology.hosts.len();
            let ((ip, prefix_len), mac, kind) = (ips[index], macs[index], node.host_kind);
            topology.hosts.push(Host {
                name,
                ip,
                prefix_len,
                mac,
                kind,
                controller,
                network,
                router,
                shortcut,
                gateway,
                location,
                label,
            });
            nodes.push(Node::Host(index));
        } else {
            let index = topology.switches.len();
            topology.switches.push(Switch {
                name,
                id: ids[index],
                ports,
                kind: node.switch_kind,
                location,
                label,
            });
            nodes.push(Node::Switch(index));
        }
    }
    for (link, ports) in draft.links.iter().zip(ports.of_link) {
        let [a, b] = [0, 1].map(|side| End { node: nodes[link.ends[side].node], port: ports[side] });
        topology.links.push(Link { a, b, settings: options.link.merged(&link.settings) });
    }
    topology.networks = networks::resolve(&draft.networks, &nodes, &topology)?;
    routers::check(&topology, &hosts)?;
    Ok(topology)
}

/// Makes the first hosts of each part its controllers, unless the file names some there.
fn choose_controllers(
    topology: &mut Topology,
    wanted: Option<usize>,
    warnings: &mut Vec<String>,
) -> Result<(), Error> {
    let hosts = topology.hosts.len();
    if let Some(wanted) = wanted.filter(|&wanted| wanted == 0 || wanted > hosts.max(1)) {
        return Err(Error::new(format!(
            "--controllers cannot be {wanted}: the topology has {}",
            count(hosts, "host")
        ))
        .help("a controller is a role of a host: ask for one at least, and no more than there are hosts"));
    }
    for part in topology.parts().iter() {
        if !part.hosts.iter().any(|&host| topology.hosts[host].controller) {
            for &host in part.hosts.iter().take(wanted.unwrap_or(1)) {
                topology.hosts[host].controller = true;
            }
        } else if wanted.is_some_and(|wanted| wanted != part.controllers.len()) && warnings.len() < 3 {
            let names: Vec<_> = part.controllers.iter().map(|&host| &topology.hosts[host].name).collect();
            warnings.push(format!("--controllers is ignored where the file names them: {}", some_of(&names)));
        }
    }
    Ok(())
}

fn warn_of_parts(topology: &Topology, notes: &mut Vec<String>, warnings: &mut Vec<String>) {
    let parts = topology.parts();
    let served: Vec<_> = parts.iter().filter_map(|part| part.controllers.first()).collect();
    if served.len() > 1 {
        let routed = topology.hosts.iter().any(|host| host.router.is_some());
        // With routers, separate fabrics are what the user meant.
        let (messages, apart) = if routed {
            (notes, "which only routers join")
        } else {
            (&mut *warnings, "which cannot reach each other")
        };
        let controllers: Vec<_> = served.iter().map(|&&host| &topology.hosts[host].name).collect();
        messages.push(format!(
            "the network has {} separate parts, {apart}; each gets its own controller: {}",
            served.len(),
            some_of(&controllers)
        ));
    }
    let unserved = parts.iter().filter(|part| part.hosts.is_empty()).flat_map(|part| &part.switches);
    let unserved: Vec<_> = unserved.map(|&switch| &topology.switches[switch].name).collect();
    if !unserved.is_empty() && !served.is_empty() {
        warnings.push(format!(
            "{} in separate parts that no controller reaches will carry nothing: {}",
            count(unserved.len(), "switch"),
            some_of(&unserved)
        ));
    } else if served.is_empty() && parts.len() > 1 {
        warnings.push(format!("the network has {} separate parts", parts.len()));
    }
    let loose = parts.iter().filter(|part| part.switches.is_empty()).flat_map(|part| &part.hosts);
    let loose: Vec<_> = loose.map(|&host| &topology.hosts[host].name).collect();
    if !loose.is_empty() {
        warnings.push(format!("no cable goes to {}: {}", count(loose.len(), "host"), some_of(&loose)));
    }
}
