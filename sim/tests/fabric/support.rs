use dumbnet_hostd::agent::Settings;
use dumbnet_sim::Options;
use dumbnet_topologies::{Topology, load, load_bytes};

/// A generator's topology, or that of a TOML text.
pub(crate) fn topology_with(spec: &str, controllers: usize, seed: u64) -> Topology {
    let controllers = Some(controllers).filter(|&count| count > 1);
    let options = dumbnet_topologies::Options { controllers, seed: Some(seed), ..Default::default() };
    let loaded = if spec.contains("links") {
        load_bytes("test.toml", spec.as_bytes(), &options)
    } else {
        load(spec, &options)
    };
    loaded.unwrap_or_else(|error| panic!("{error}")).topology
}

/// The options that a lab would pass, and then `settings` such as "te=single k=2".
pub(crate) fn options(topology: &Topology, settings: &str, seed: u64) -> Options {
    let mut all = Settings::default();
    let max_ports = topology.switches.iter().map(|switch| switch.ports).max().unwrap();
    for setting in format!("priority=on max-ports={max_ports} {settings}").split_whitespace() {
        let (key, value) = setting.split_once('=').unwrap();
        all.set(key, value).unwrap();
    }
    Options { settings: all, seed, ..Options::default() }
}

/// A TOML topology of switches s1, s2, ... with these cables, whose hosts are named h1, h2, ...
pub(crate) fn toml(links: &[String]) -> String {
    let names = |initial: char| {
        let all = links.iter().flat_map(|link| link.split(' ')).filter(|name| name.starts_with(initial));
        let numbers: std::collections::BTreeSet<u32> =
            all.map(|name| name[1..].split(':').next().unwrap().parse().unwrap()).collect();
        numbers.iter().map(|number| format!("{initial}{number} = {{}}\n")).collect::<String>()
    };
    format!("links = {links:?}\n[switches]\n{}[hosts]\n{}", names('s'), names('h'))
}

/// A ring of switches, with a host on every `spacing`th.
pub(crate) fn ring(switches: usize, spacing: usize) -> String {
    let links = (1..=switches).map(|n| format!("s{n} s{}", n % switches + 1));
    let hosts = (1..=switches).step_by(spacing).zip(1..).map(|(n, host)| format!("h{host} s{n}"));
    toml(&links.chain(hosts).collect::<Vec<_>>())
}
