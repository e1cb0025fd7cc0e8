//! Virtual networks' limits, and routers.

use dumbnet_topologies::{Format, Node};

use super::*;

const TRIANGLE: &str = "links = ['a b', 'a b', 'b c', 'c a', 'x a', 'y b', 'z c']
switches = ['a', 'b', 'c']
[hosts]
x = { network = 'red' }
y = { network = 'red' }
z = { network = 'red' }
[networks]
";

/// Three fabrics in a row, with a router between each two.
const CHAIN: &str = "links = ['x a', 'ra a', 'rb b', 'qb b', 'qc c', 'z c']
switches = ['a', 'b', 'c']
[hosts]
x = { ip = '10.0.1.1/24' }
z = { ip = '10.0.3.1/24' }
ra = { ip = '10.0.1.254/24', router = 'r', shortcut = true }
rb = { ip = '10.0.2.1/24', router = 'r' }
qb = { ip = '10.0.2.2/24', router = 'q' }
qc = { ip = '10.0.3.254/24', router = 'q' }
";

#[test]
fn a_network_names_all_parallel_cables_or_one_by_its_port() {
    assert_eq!(read(format!("{TRIANGLE}red = {{ links = ['b a', 'b c'] }}")).networks[0].links, [0, 1, 2]);
    let mut topology =
        read(format!("{TRIANGLE}red = {{ links = ['a c', 'b:2 a'], switches = ['c', 'b', 'a'] }}"));
    assert_eq!(topology.networks[0].links, [1, 3]);
    assert_eq!(read(topology.to_text(Format::Toml)), topology);
    topology.remove(Node::Switch(1));
    assert_eq!(
        (&topology.networks[0].switches[..], &topology.networks[0].links[..]),
        (&[0, 1][..], &[0][..])
    );
}

#[test]
fn a_networks_limits_decide_who_can_talk() {
    for limit in ["switches = ['a', 'b']", "links = ['a b']"] {
        let loaded = loaded(format!("{TRIANGLE}red = {{ {limit} }}"));
        let parts = loaded.topology.parts();
        assert!(parts.can_reach(0, 1) && !parts.can_reach(0, 2));
        assert_eq!(loaded.warnings, ["in the network `red`, x has no way to z"]);
    }
    assert_says(&loaded(format!("{TRIANGLE}rde = {{}}")).warnings.concat(), "did you mean `red`?");
}

#[test]
fn a_wrong_limit_is_refused_at_its_line() {
    for (limit, fix) in [
        ("switches = ['x']", "is a host"),
        ("switches = ['d']", "not declared"),
        ("switches = []", "leave it out"),
        ("links = ['a:9 b']", "does not have"),
        ("link = ['a b']", "`links`"),
    ] {
        let message = refusal("t", format!("{TRIANGLE}red = {{ {limit} }}"));
        assert_says(&message, "t:8:");
        assert_says(&message, fix);
    }
}

#[test]
fn default_gateways_join_a_chain_of_routers() {
    let topology = read(CHAIN);
    let gateways: Vec<_> =
        topology.hosts.iter().map(|host| host.gateway.map_or(0, |ip| ip.octets()[3])).collect();
    assert_eq!(gateways, [254, 254, 0, 2, 1, 0]);
    assert!((0..6).all(|host| topology.parts().can_reach(0, host)));
    assert_eq!(read(topology.to_text(Format::Toml)), topology);
}

#[test]
fn a_missing_way_back_or_a_circle_of_gateways_reaches_nobody() {
    assert!(!read(CHAIN.replace("3.1/24'", "3.1/24', gateway = '10.0.3.9'")).parts().can_reach(0, 1));
    assert!(!read(CHAIN.replace("10.0.3.1/24", "10.0.9.1/24")).parts().can_reach(0, 1));
}

#[test]
fn a_wrong_router_is_refused_with_the_fix() {
    for (from, to, fix) in [
        ("10.0.2.1/24", "10.0.1.9/24", "a subnet of its own"),
        ("router = 'r', shortcut", "shortcut", "no leg of a router"),
        ("1.1/24'", "1.1/24', gateway = '10.0.2.1'", "own subnet, 10.0.1.0/24"),
    ] {
        assert_says(&refusal("t", CHAIN.replace(from, to)), fix);
    }
}
