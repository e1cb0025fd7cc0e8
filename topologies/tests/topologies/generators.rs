use super::*;

#[test]
fn mininets_topologies_have_its_names_and_ports() {
    assert_eq!(cables(&generated("minimal")), ["h1:1 s1:1", "h2:1 s1:2"]);
    assert_eq!(cables(&generated("reversed,3")), ["h1:1 s1:3", "h2:1 s1:2", "h3:1 s1:1"]);
    assert_eq!(
        cables(&generated("linear,3")),
        ["h1:1 s1:1", "h2:1 s2:1", "s2:2 s1:2", "h3:1 s3:1", "s3:2 s2:3"]
    );
    assert_eq!(hosts(&generated("linear,2,2")), ["h1s1", "h2s1", "h1s2", "h2s2"]);
    assert_eq!(
        cables(&generated("tree,2")),
        ["s2:1 h1:1", "s2:2 h2:1", "s1:1 s2:3", "s3:1 h3:1", "s3:2 h4:1", "s1:2 s3:3"]
    );
    let torus = generated("torus,3,3");
    assert_eq!((torus.switches[1].name.as_str(), torus.switches[1].id), ("s1x2", 0x102));
    assert_eq!(cables(&torus)[9..11], ["s1x1:2 s1x2:2", "s1x1:3 s2x1:2"]);
    assert_eq!(hosts(&generated("torus,3,3,2"))[..2], ["h1x1x1", "h1x1x2"]);
}

#[test]
fn arguments_go_by_position_or_by_name() {
    assert_eq!(generated("tree,fanout=3,depth=2"), generated("tree,2,3"));
    assert_eq!(generated("Linear, 4, N=2"), generated("linear,4,2"));
}

#[test]
fn fabrics_have_their_papers_sizes() {
    for (spec, expected) in [
        ("testbed", (7, 27, 37)),
        ("leafspine,2,3,4", (5, 12, 18)),
        ("fattree,4", (20, 16, 48)),
        ("fattree,8", (80, 128, 384)),
        ("cube,2,3,4", (24, 24, 70)),
        ("facebook,8", (80, 32, 288)),
        ("facebook,16", (224, 128, 1152)),
        ("tree,3000,1", (3000, 1, 3000)),
    ] {
        let topology = generated(spec);
        assert_eq!((topology.switches.len(), topology.hosts.len(), topology.links.len()), expected, "{spec}");
        assert_eq!(topology.parts().len(), 1);
        assert_sound(&topology);
    }
    assert!(generated("fattree,6").switches.iter().all(|switch| switch.ports == 6));
}

#[test]
fn a_jellyfish_is_connected_regular_simple_and_fixed_by_its_seed() {
    let seeded =
        |spec: &str, seed| load(spec, &Options { seed: Some(seed), ..Options::default() }).unwrap().topology;
    for n in 3..14_u8 {
        for degree in 2..n {
            let topology = seeded(&format!("jellyfish,{n},{degree}"), n.into());
            let short = topology.switches.iter().filter(|switch| switch.ports != degree + 1).count();
            let pairs: std::collections::HashSet<_> =
                topology.links.iter().map(|link| (link.a.node, link.b.node)).collect();
            assert_eq!((topology.parts().len(), short), (1, usize::from(n * degree % 2)), "{n},{degree}");
            assert!(pairs.len() == topology.links.len() && pairs.iter().all(|(a, b)| a != b));
        }
    }
    assert_eq!(seeded("jellyfish,20,4", 1), seeded("jellyfish,20,4", 1));
    assert_ne!(seeded("jellyfish,20,4", 1), seeded("jellyfish,20,4", 2));
}

#[test]
fn hosts_are_addressed_upward() {
    let json = generated("linear,300").to_json();
    assert_eq!(json["hosts"][0]["ip"], "10.0.0.1");
    assert_eq!(json["hosts"][0]["mac"], "02:00:00:00:00:01");
    assert_eq!(json["hosts"][299]["ip"], "10.0.1.44");
    assert_eq!(json["switches"][0], serde_json::json!({"name": "s1", "id": 1, "ports": 2}));
    assert_eq!(json["links"][0], serde_json::json!({"a": "h1", "a_port": 1, "b": "s1", "b_port": 1}));
}

#[test]
fn a_wrong_generator_is_refused_with_the_fix() {
    for (spec, fix) in [
        ("fatree,4", "fattree,k"),
        ("tree,dept=2", "`depth`"),
        ("fattree,5", "use 4 or 6"),
        ("torus,2,3", "from 3"),
        ("torus,3", "`y` is missing"),
        ("single,2,3", "takes 1 argument"),
        ("single,-1", "whole number"),
        ("single,251", "250 ports"),
        ("linear,2,k=3", "twice"),
        ("jellyfish,4,4", "from 2 to 3"),
        ("diamnod.toml", "`diamond.toml`"),
    ] {
        assert_says(&load(spec, &Options::default()).unwrap_err().to_string(), fix);
    }
}

#[test]
fn options_set_ports_and_cables() {
    let options = Options { ports: Some(8), link: "bw=10".parse().unwrap(), ..Options::default() };
    let topology = load("minimal", &options).unwrap().topology;
    assert_eq!((topology.switches[0].ports, topology.links[0].settings.bw), (8, Some(10.0)));
    assert_says(&load("single,9", &options).unwrap_err().to_string(), "--ports 8 is too few");
}
