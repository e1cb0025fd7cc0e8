use super::*;

const ISLANDS: &str = "links = ['h1 a', 'h2 b', 'h3 a', 'h4 b']\nswitches = ['a', 'b', 'c']\n[hosts]\nh1 = {}\nh2 = {}\nh3 = {}\n";

fn controllers(topology: &Topology) -> Vec<Vec<usize>> {
    topology.parts().iter().map(|part| part.controllers.clone()).collect()
}

#[test]
fn each_part_gets_its_own_controller_with_a_warning() {
    let loaded = loaded(format!("{ISLANDS}h4 = {{}}"));
    assert_eq!(controllers(&loaded.topology), [vec![0], vec![1], vec![]]);
    assert_says(&loaded.warnings.concat(), "2 separate parts");
    assert_says(&loaded.warnings.concat(), "will carry nothing: c");
    let parts = loaded.topology.parts();
    assert!(parts.can_reach(0, 2) && !parts.can_reach(0, 1));
}

#[test]
fn the_files_controllers_hold_in_their_own_part_only() {
    let options = Options { controllers: Some(2), ..Options::default() };
    let loaded =
        load_bytes("t", format!("{ISLANDS}h4 = {{ controller = true }}").as_bytes(), &options).unwrap();
    assert_eq!(controllers(&loaded.topology), [vec![0, 2], vec![3], vec![]]);
    assert_says(&loaded.warnings.concat(), "--controllers is ignored");
}

#[test]
fn more_controllers_than_hosts_are_refused() {
    let error = load("minimal", &Options { controllers: Some(3), ..Options::default() }).unwrap_err();
    assert_says(&error.to_string(), "2 hosts");
}

#[test]
fn two_planes_are_one_part_but_no_host_joins_them() {
    let topology = read(
        "links = ['both a', 'both b', 'left a', 'right b']\nswitches = ['a', 'b']\nhosts = ['both', 'left', 'right']",
    );
    let parts = topology.parts();
    assert_eq!(parts.len(), 1);
    assert!(parts.can_reach(0, 1) && parts.can_reach(0, 2) && !parts.can_reach(1, 2));
}

#[test]
fn virtual_networks_keep_hosts_apart() {
    let hosts = "[hosts]\nx = { network = 'red' }\ny = { network = 'red' }\nz = {}";
    let parts = read(format!("links = ['x s', 'y s', 'z s']\nswitches = ['s']\n{hosts}")).parts();
    assert!(parts.can_reach(0, 1) && !parts.can_reach(0, 2));
}
