use super::*;

#[test]
fn hosts_are_told_by_their_names_where_the_file_does_not_say() {
    let loaded = loaded("h1 a\na PC-2\na hamburg\nserver_x a");
    assert_eq!(hosts(&loaded.topology), ["h1", "PC-2", "server_x"]);
    assert_says(&loaded.notes.concat(), "inferred 3 hosts");
}

#[test]
fn a_host_that_would_carry_transit_traffic_becomes_a_switch() {
    let loaded = loaded("h1 a\na h2\nh2 b\nb h3");
    assert_eq!(hosts(&loaded.topology), ["h1", "h3"]);
    assert_says(&loaded.notes.concat(), "be cabled to a host: h2");
    assert_eq!(hosts(&read("h1 h2\nh2 h3")), ["h1", "h3"]);
    assert_eq!(switches(&read("h1 h2")), ["h1", "h2"]);
}

#[test]
fn hosts_on_two_planes_stay_hosts() {
    assert_eq!(hosts(&read("h1 a\nh1 b\nh2 a\nh2 b")), ["h1", "h2"]);
}

#[test]
fn added_hosts_take_names_that_are_free() {
    let topology = load_bytes("f", b"h1 h2", &Options::default()).unwrap().topology;
    assert_eq!(hosts(&topology), ["h3", "h4"]);
}

#[test]
fn names_become_safe_and_unique_without_displacing_good_ones() {
    let topology = read(r#"graph { "a b"; "a-b"; "A-B"; "../$(x)"; "Київ"; "***"; 7; s7 }"#);
    assert_eq!(switches(&topology), ["a-b-2", "a-b", "A-B-3", "x", "Kiyiv", "s6", "s7-2", "s7"]);
}

#[test]
fn interfaces_that_cannot_be_ports_are_renumbered_with_a_note() {
    let loaded = loaded("a:eth0 b:swp1\na:eth1 b:eth1\nc:999 b:uplink");
    assert_eq!(cables(&loaded.topology), ["a:1 b:1", "a:2 b:2", "c:1 b:3"]);
    assert_says(&loaded.notes.concat(), "renumbered 5 interfaces");
}

#[test]
fn a_value_that_cannot_be_used_is_named() {
    let loaded = loaded("graph { a -- b [speed=fast] }");
    assert_says(
        &loaded.notes.concat(),
        "ignored `speed` of the link from `a` to `b`: `fast` is not a number",
    );
}

proptest::proptest! {
    #![proptest_config(limits::seeded(300))]

    #[test]
    fn after_inference_connected_hosts_can_reach_each_other(
        edges in proptest::collection::vec((0..10_usize, 0..10_usize), 1..14),
    ) {
        let name = |node| format!("{}{node}", if node < 7 { "h" } else { "s" });
        let text: String = edges.iter().map(|&(a, b)| format!("{} {}\n", name(a), name(b))).collect();
        let topology = read(text);
        assert_sound(&topology);
        let mut sets = petgraph::unionfind::UnionFind::new(10);
        edges.iter().for_each(|&(a, b)| _ = sets.union(a, b));
        let parts = topology.parts();
        let numbers: Vec<usize> = hosts(&topology).iter().map(|name| name[1..].parse().unwrap()).collect();
        for (a, &first) in numbers.iter().enumerate() {
            for (b, &second) in numbers.iter().enumerate() {
                assert_eq!(parts.can_reach(a, b), sets.equiv(first, second), "{:?}", cables(&topology));
            }
        }
    }
}
