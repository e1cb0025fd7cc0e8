//! An input ten times as large takes about ten times as long. Quadratic work would take a hundred.
//!
//! Time here is the thread's own processor time, which a busy machine hardly changes.
//! `cargo test -p dumbnet-fuzz --test growth -- --nocapture` prints the ratios.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use dumbnet_lab::fuzzing::read_script;
use dumbnet_topologies::{Options, load, load_bytes};
use nix::time::ClockId;

/// Nodes or lines in a usual input: more than most real networks have.
const USUAL: usize = 1000;

fn processor_time<T>(work: impl Fn() -> T) -> Duration {
    let now = || Duration::from(ClockId::CLOCK_THREAD_CPUTIME_ID.now().unwrap());
    let start = now();
    let _kept = work();
    now() - start
}

/// Ten usual inputs, whose results are kept, take as much fresh memory as one large input does.
#[track_caller]
fn assert_linear<T>(name: &str, input_of: impl Fn(usize) -> String, read: impl Fn(&str) -> T) {
    let [usual, large] = [USUAL, 10 * USUAL].map(input_of);
    let mut ratios = [(); 5].map(|()| {
        let ten_usual = processor_time(|| [(); 10].map(|()| read(&usual)));
        10.0 * processor_time(|| read(&large)).div_duration_f64(ten_usual)
    });
    ratios.sort_by(f64::total_cmp);
    let [least, _, median, ..] = ratios;
    println!("{name:20} {median:5.1} times");
    assert!(least < 25.0, "{name} took {least:.0} times as long for ten times the input");
}

/// A file's name, and its text around a piece for each node and a piece for each cable.
/// In a piece `@` is the node's number, `+` that of the next, and `~` a comma unless it is the last.
const FORMATS: [[&str; 6]; 11] = [
    ["f.toml", "switches = [", "'n@',", "]\nlinks = [", "'n@ n+',\n", "]"],
    ["tables.toml", "[switches]\n", "n@ = {}\n", "", "[[links]]\na = 'n@'\nb = 'n+'\n", ""],
    [
        "f.graphml",
        "<graphml><graph>",
        "<node id='n@'/>\n",
        "",
        "<edge source='n@' target='n+'/>\n",
        "</graph></graphml>",
    ],
    ["f.gml", "graph [\n", "node [ id @ label \"same\" ]\n", "", "edge [ source @ target + ]\n", "]"],
    ["f.dot", "graph {\n", "n@ [label=x]\n", "", "n@ -- n+\n", "}"],
    [
        "f.yml",
        "topology:\n  nodes:\n",
        "    n@: {kind: ceos}\n",
        "  links:\n",
        "  - endpoints: [n@:eth1, n+:eth2]\n",
        "",
    ],
    ["p4.json", "{\"switches\": [", "\"n@\"~", "], \"links\": [", "[\"n@\", \"n+\"]~", "]}"],
    ["f.json", "{\"nodes\": [", "{\"id\": @}~", "], \"edges\": [", "{\"source\": @, \"target\": +}~", "]}"],
    ["lab.conf", "", "n@[0]=d@\n", "", "n@[1]=d+\n", ""],
    ["f.csv", "source,target\n", "", "", "n@,n+\n", ""],
    ["f.adjlist", "", "", "", "n@ n+\n", ""],
];

#[test]
fn each_reader_of_topologies_is_linear() {
    for [name, start, node, middle, cable, end] in FORMATS {
        let ring = |size: usize| {
            let all = |piece: &str| {
                let fill = |n: usize| {
                    let piece =
                        piece.replace('@', &n.to_string()).replace('+', &((n + 1) % size).to_string());
                    piece.replace('~', if n + 1 < size { "," } else { "" })
                };
                (0..size).map(fill).collect::<String>()
            };
            [start, &all(node), middle, &all(cable), end].concat()
        };
        assert_linear(name, ring, |text| {
            let loaded = load_bytes(name, text.as_bytes(), &Options::default()).unwrap();
            assert!(loaded.topology.switches.len() >= USUAL);
            loaded
        });
    }
}

#[test]
fn generators_are_linear() {
    for (spec, per_unit) in [("linear,@", 1), ("jellyfish,@,4", 1), ("torus,10,@", 10), ("cube,5,5,@", 25)] {
        let sized = |size: usize| spec.replace('@', &(size / per_unit).to_string());
        assert_linear(spec, sized, |spec| load(spec, &Options::default()).unwrap());
    }
}

#[test]
fn the_reader_of_scripts_is_linear() {
    let read = |text: &str| read_script(text.as_bytes()).unwrap();
    assert_linear("a script's lines", |lines| "expect path h1 h2 via s1\n".repeat(lines), read);
    assert_linear("a line's words", |words| format!("stats{}", " s1".repeat(words)), read);
}
