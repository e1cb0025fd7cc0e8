//! Discovery's time and probes (DumbNet Figure 8), against Sourcey's bounds.

use dumbnet_hostd::agent::Event;
use dumbnet_stack::time::Instant;

use super::Kind::Simulated;
use super::{Axis, Error, Outcome, Result, Setup, discovered, generate, options};

/// The values of `--discovery`.
pub const METHODS: [&str; 3] = ["paper", "fast", "blueprint"];

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    FatTree,
    Corner,
    Centre,
}

const SHAPES: [(Shape, &str); 3] = [
    (Shape::Corner, "cube, from a corner"),
    (Shape::Centre, "cube, from the centre"),
    (Shape::FatTree, "fat tree"),
];

#[derive(Clone, Copy, PartialEq)]
struct Case {
    method: &'static str,
    shape: Shape,
    /// A cube's side, or a fat tree's k.
    side: usize,
    ports: usize,
}

#[derive(Clone, Copy)]
struct Found {
    case: Case,
    switches: f64,
    ports: f64,
    cables: f64,
    probes: f64,
    seconds: f64,
}

impl Found {
    /// Sourcey's 2k² for each switch.
    fn search_bound(&self) -> f64 {
        2.0 * self.switches * self.ports.powi(2)
    }
}

fn trial(case: Case, seed: u64) -> Result<Found> {
    let Case { method, shape, side, ports } = case;
    let spec = if shape == Shape::FatTree {
        format!("fattree,{side}")
    } else {
        format!("cube,{side},{side},{side}")
    };
    let mut topology = generate(&spec, Some(ports))?;
    if shape == Shape::Centre {
        topology.hosts[0].controller = false;
        topology.hosts[side / 2 * (side * side + side + 1)].controller = true;
    }
    let mut fabric =
        discovered(&topology, &options(&format!("discovery={method} max-ports={ports}"), seed)?)?;
    let end = fabric.take_events().into_iter().find(|(.., event)| *event == Event::Discovered);
    Ok(Found {
        case,
        switches: topology.switches.len() as f64,
        ports: ports as f64,
        cables: topology.links.len() as f64,
        probes: fabric.views().iter().map(|view| view.probes as f64).sum(),
        seconds: (end.ok_or(Error::Never("discovery's first pass ended"))?.0 - Instant::ZERO).as_secs_f64(),
    })
}

/// Discovers cubes and fat trees of several sizes, and one cube with several numbers of ports.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let [cubes, trees, ports]: [&[usize]; 3] =
        setup.size.pick([&[4, 2], &[6, 4], &[16, 8]], [&[8, 6, 4, 2], &[20, 14, 8, 4], &[64, 48, 32, 16, 8]]);
    let mut cases = Vec::new();
    for method in METHODS {
        for (shape, _) in SHAPES {
            let sides = if shape == Shape::FatTree { trees } else { cubes };
            cases.extend(sides.iter().map(|&side| Case { method, shape, side, ports: ports[0] }));
        }
        cases.extend(ports[1..].iter().map(|&ports| Case {
            method,
            shape: Shape::Corner,
            side: cubes[0],
            ports,
        }));
    }
    let seed = setup.seed;
    let found = setup.each("simulated discoveries", &cases, |&case| trial(case, seed))?;
    let those = |wanted: &dyn Fn(Case) -> bool| {
        found.iter().copied().filter(|it| wanted(it.case)).collect::<Vec<_>>()
    };
    let by_size = |method, shape| those(&|it| (it.method, it.shape, it.ports) == (method, shape, ports[0]));
    let by_ports = |method| those(&|it| (it.method, it.shape, it.side) == (method, Shape::Corner, cubes[0]));

    let mut outcome = Outcome::default();
    for method in METHODS {
        add_rows(&mut outcome, &by_size(method, Shape::Corner), &by_ports(method));
        let title = format!("Method {method}: time by switches of {} ports", ports[0]);
        let axes = [Axis::linear("switches"), Axis::linear("first pass, s")];
        let plot = outcome.plot(Simulated, &format!("time-{method}"), &title, axes);
        for (shape, name) in SHAPES {
            plot.ours(name, by_size(method, shape).iter().map(|it| (it.switches, it.seconds)));
        }
    }
    for (name, what, runs) in [
        ("probes-cube", "switches of a cube", METHODS.map(|method| by_size(method, Shape::Corner))),
        ("probes-fattree", "switches of a fat tree", METHODS.map(|method| by_size(method, Shape::FatTree))),
        ("probes-ports", "ports of each switch", METHODS.map(by_ports)),
    ] {
        let x = |it: &Found| if name == "probes-ports" { it.ports } else { it.switches };
        let title = format!("Probes by {what}");
        let plot =
            outcome.plot(Simulated, name, &title, [Axis::log(what), Axis::log("probes of the first pass")]);
        for (method, runs) in METHODS.iter().zip(&runs) {
            plot.ours(format!("method: {method}"), runs.iter().map(|it| (x(it), it.probes)));
        }
        plot.paper("Sourcey: 2k² a switch", runs[0].iter().map(|it| (x(it), it.search_bound())));
        plot.paper("Sourcey: 2 a cable", runs[0].iter().map(|it| (x(it), 2.0 * it.cables)));
    }
    let title = format!("Time by ports, on a cube of {} switches", cubes[0].pow(3));
    let axes = [Axis::linear("ports of each switch"), Axis::linear("first pass, s")];
    let plot = outcome.plot(Simulated, "time-ports", &title, axes);
    for method in METHODS {
        plot.ours(format!("method: {method}"), by_ports(method).iter().map(|it| (it.ports, it.seconds)));
    }
    Ok(outcome)
}

/// Both lists are of one method, and start with the largest case.
fn add_rows(outcome: &mut Outcome, by_size: &[Found], by_ports: &[Found]) {
    let (largest @ Found { switches, ports, probes, .. }, method) = (by_size[0], by_size[0].case.method);
    let name = |what| format!("{method}, {switches} switches of {ports} ports: {what}");
    let row = outcome.row(Simulated, name("first pass"), largest.seconds, "s");
    if method == "blueprint" {
        outcome
            .row(Simulated, name("probes for each cable"), probes / largest.cables, "probes")
            .claim("at most", 2.0);
        return;
    } else if method == "paper" {
        row.note("Cables take 10 µs and nodes no time, so the window of 128 probes sets the pace.");
    }
    outcome
        .row(Simulated, name("probes for each switch"), probes / switches, "probes")
        .claim("at most", largest.search_bound() / switches);
    let power = |runs: &[Found], x: fn(&Found) -> f64| {
        (runs[0].probes / runs[1].probes).log(x(&runs[0]) / x(&runs[1]))
    };
    let name = |what| format!("{method}: power of the {what} with which probes grow");
    outcome.row(Simulated, name("switches"), power(by_size, |it| it.switches), "").paper(1.0);
    let row = outcome.row(Simulated, name("ports"), power(by_ports, |it| it.ports), "").paper(2.0);
    if method == "fast" {
        row.note("A bounced probe names the far port, so none has to be guessed.");
    }
}
