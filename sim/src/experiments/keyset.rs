//! KeySet's Figures 5 to 8: label lengths on Facebook's fabric, with both assignments of primes.

use super::Kind::Computed;
use super::{Axis, Outcome, Result, Setup, generate, mean, settings};
use crate::primes::{LabelSize, labels};

/// Each scheme by name, with its settings: KeyFlow, then KeySet's two assignments, then the αs of Figure 5.
const SCHEMES: [(&str, &str); 7] = [
    ("KeyFlow", "encoding=keyflow"),
    ("KeySet, random", "encoding=keyset keyset-primes=random"),
    ("KeySet, by topology", "encoding=keyset"),
    ("random, α = 2", "encoding=keyset keyset-alpha=2"),
    ("random, α = 4", "encoding=keyset keyset-alpha=4"),
    ("random, α = 8", "encoding=keyset keyset-alpha=8"),
    ("random, α = 16", "encoding=keyset keyset-alpha=16"),
];
const COMPARED: usize = 3;

/// The labels of the same routes on one fabric, under each scheme.
struct Fabric {
    switches: usize,
    labels: Vec<Vec<LabelSize>>,
}

impl Fabric {
    fn bits(&self, scheme: usize) -> impl Iterator<Item = f64> {
        self.labels[scheme].iter().map(|label| label.bits as f64)
    }

    fn longest(&self, scheme: usize) -> f64 {
        self.bits(scheme).fold(0.0, f64::max)
    }

    fn percent(&self, scheme: usize, counts: impl Fn(&LabelSize) -> bool) -> f64 {
        100.0 * mean(self.labels[scheme].iter().map(|label| f64::from(counts(label))))
    }
}

/// Measures random shortest routes between racks, on the paper's six fabrics.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    let ports: &[usize] = setup.size.pick(&[8, 16], &[8, 16, 24, 32, 40, 48]);
    let (routes, seed) = (setup.size.pick(2000, 20_000), setup.seed);
    let fabrics = setup.each("fabrics", ports, |&ports| {
        let topology = generate(&format!("facebook,{ports}"), Some(ports))?;
        let labels = SCHEMES.iter().map(|(_, words)| Ok(labels(&topology, &settings(words)?, routes, seed)));
        Ok(Fabric { switches: topology.switches.len(), labels: labels.collect::<Result<_>>()? })
    })?;
    let mut outcome = Outcome::default();
    add_plots(&mut outcome, &fabrics);
    for (scheme, (name, _)) in SCHEMES.iter().enumerate().take(COMPARED).skip(1) {
        for fabric in &fabrics {
            let saved = 100.0 * (1.0 - mean(fabric.bits(scheme)) / mean(fabric.bits(0)));
            let name = format!("{name}, {} switches: mean label shorter than KeyFlow's", fabric.switches);
            outcome.row(Computed, name, saved, "%").claim("about", 25.0);
        }
    }
    outcome.rows[0]
        .note("Routes run between racks. On a small fabric more of them meet a shared prime, and fall back.");
    outcome.rows[fabrics.len()]
        .note("The default: switches that few routes cross together share the smallest primes.");
    for fabric in &fabrics {
        let Some(&(_, paper)) =
            [(224, 10.0), (704, 17.0), (1440, 22.0)].iter().find(|it| it.0 == fabric.switches)
        else {
            continue;
        };
        let name = format!("KeySet, random, {} switches: bits saved on the mean label", fabric.switches);
        outcome.row(Computed, name, mean(fabric.bits(0)) - mean(fabric.bits(1)), "bits").claim("about", paper)
            .note("The paper reads its value off Figure 6. Ours includes the labels that fall back to the first primes.");
    }
    Ok(outcome)
}

fn add_plots(outcome: &mut Outcome, fabrics: &[Fabric]) {
    let across =
        |y: &dyn Fn(&Fabric) -> f64| fabrics.iter().map(|it| (it.switches as f64, y(it))).collect::<Vec<_>>();
    let axes = |y| [Axis::linear("switches"), Axis::linear(y)];
    let compared = || SCHEMES.iter().map(|&(name, _)| name).enumerate().take(COMPARED);

    let plot =
        outcome.plot(Computed, "figure5", "Figure 5: routes that use the second primes", axes("routes, %"));
    for (scheme, (name, _)) in SCHEMES.iter().enumerate().skip(2) {
        plot.ours(*name, across(&|fabric| fabric.percent(scheme, |label| label.second_primes)));
    }
    for fabric in fabrics {
        let title = format!("Figure 6: lengths of labels, {} switches", fabric.switches);
        let axes = [Axis::linear("label, bits"), Axis::linear("routes, %")];
        let plot = outcome.plot(Computed, &format!("figure6-{}", fabric.switches), &title, axes).curve();
        let longest = fabric.labels[..COMPARED].iter().flatten().map(|label| label.bits).max().unwrap_or(0);
        for (scheme, name) in compared() {
            plot.ours(
                name,
                (0..=longest + 1)
                    .map(|bits| (bits as f64, fabric.percent(scheme, |label| label.bits == bits))),
            );
        }
    }
    let plot = outcome.plot(Computed, "figure7", "Figure 7: mean and longest label", axes("label, bits"));
    for (scheme, name) in compared() {
        plot.ours(format!("{name}, mean"), across(&|fabric| mean(fabric.bits(scheme))));
        plot.ours(format!("{name}, longest"), across(&|fabric| fabric.longest(scheme)));
    }
    let plot = outcome.plot(Computed, "figure8", "Figure 8: mean label by hops", axes("label, bits"));
    for ((scheme, name), hops) in compared().flat_map(|scheme| [(scheme, 3), (scheme, 5)]) {
        let bits = |fabric: &Fabric| {
            mean(fabric.labels[scheme].iter().filter(|it| it.switches == hops).map(|it| it.bits as f64))
        };
        plot.ours(format!("{name}, {hops} hops"), across(&bits));
    }
}
