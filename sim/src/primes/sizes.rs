//! How long an encoding's headers are on a topology, over random shortest routes between hosts.

use dumbnet_ctrl::View;
use dumbnet_ctrl::paths::no_tolls;
use dumbnet_ctrl::residue::{self, BigUint, PrimeSet};
use dumbnet_hostd::agent::{Encoding, Settings};
use dumbnet_stack::wire::fabric::{self, Path};
use dumbnet_stack::wire::residue::Label;
use dumbnet_stack::wire::{Port, SwitchId, mpls};
use dumbnet_topologies::Topology;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use serde::Serialize;

use super::{SEED, primes, routes};
use crate::atlas::view_of;

/// The sizes under one encoding. Shares run from 0 to 1.
#[derive(Clone, Debug, Serialize)]
pub struct Sizes {
    /// The routes measured.
    pub routes: usize,
    /// The bytes between the EtherType and the payload, as the first switch sees them.
    pub header_bytes: Spread,
    /// The share of routes that have no label and travel as tags.
    pub as_tags: f64,
    /// A label's bits. As in the KeySet paper, KeyFlow's include a Len bit, and KeySet's an Index bit too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub label_bits: Option<Spread>,
    /// The two lengths of field that the Len bit would choose between.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<Fields>,
    /// KeySet: the share of labels that use the second primes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub second_primes: Option<f64>,
    /// RDN: the emergency label's bits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub emergency_bits: Option<Spread>,
    /// RDN: the share of the routes' links between switches that are protected.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub protected: Option<f64>,
}

/// A quantity over all routes.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Spread {
    /// Its mean.
    pub mean: f64,
    /// Its largest value.
    pub max: u64,
}

/// The paper's fixed fields (KeySet IV-B): a full one for the worst case, and one of β times that.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Fields {
    /// β.
    pub beta: f64,
    /// J₀, with its flag bits.
    pub full_bits: u64,
    /// J₁, with its flag bits.
    pub partial_bits: u64,
    /// The share of labels that fit in the partial field.
    pub partial: f64,
    /// The mean length of the field that a label takes.
    pub mean_bits: f64,
}

/// What one route comes to.
#[derive(Default)]
struct Measure {
    header_bytes: u64,
    label_bits: Option<u64>,
    second_primes: bool,
    emergency_bits: Option<u64>,
    protected_links: usize,
}

/// Measures up to `count` routes, which are the same under every encoding and are not those that the
/// primes were chosen for. Without `beta` the best is found. None if no host can reach another.
pub fn sizes(topology: &Topology, settings: &Settings, count: usize, beta: Option<f64>) -> Option<Sizes> {
    let (view, encoding) = (view_of(topology, &primes(topology, settings)), settings.encoding());
    let routes = routes::draw(topology, count, &mut Pcg64Mcg::seed_from_u64(!SEED));
    let paths: Vec<Path> = routes.iter().filter_map(|route| path_of(topology, route)).collect();
    let measures: Vec<Measure> = paths.iter().map(|path| measure(&view, path, encoding)).collect();
    let labels: Vec<u64> = measures.iter().filter_map(|it| it.label_bits).collect();
    let flag_bits = flag_bits(encoding);
    let has_labels = flag_bits > 0 || encoding == Encoding::Rdn;
    let worst_case = || paths.iter().filter_map(|path| Some(residue::keyflow(&view, path)?.bits()));
    let links = paths.iter().map(|path| path.hops.len() - 1).sum();
    Some(Sizes {
        routes: paths.len(),
        header_bytes: spread(measures.iter().map(|it| it.header_bytes))?,
        as_tags: share(if has_labels { paths.len() - labels.len() } else { 0 }, paths.len())?,
        label_bits: spread(labels.iter().map(|bits| bits + flag_bits)),
        fields: (flag_bits > 0).then(|| fields(&labels, worst_case(), flag_bits, beta)).flatten(),
        second_primes: share(measures.iter().filter(|it| it.second_primes).count(), labels.len())
            .filter(|_| encoding == Encoding::KeySet),
        emergency_bits: spread(measures.iter().filter_map(|it| it.emergency_bits)),
        protected: share(measures.iter().map(|it| it.protected_links).sum(), links)
            .filter(|_| encoding == Encoding::Rdn),
    })
}

/// The label of one route under KeyFlow or KeySet.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LabelSize {
    pub(crate) switches: usize,
    /// With its flag bits.
    pub(crate) bits: u64,
    pub(crate) second_primes: bool,
}

/// The labels of `count` routes, which `seed` picks.
pub(crate) fn labels(topology: &Topology, settings: &Settings, count: usize, seed: u64) -> Vec<LabelSize> {
    let (view, encoding) = (view_of(topology, &primes(topology, settings)), settings.encoding());
    let label = |path: Path| {
        let Measure { label_bits, second_primes, .. } = measure(&view, &path, encoding);
        Some(LabelSize { switches: path.hops.len(), bits: label_bits? + flag_bits(encoding), second_primes })
    };
    let routes = routes::draw(topology, count, &mut Pcg64Mcg::seed_from_u64(!SEED ^ seed));
    routes.iter().filter_map(|route| label(path_of(topology, route)?)).collect()
}

fn flag_bits(encoding: Encoding) -> u64 {
    match encoding {
        Encoding::KeyFlow => 1,
        Encoding::KeySet => 2,
        _ => 0,
    }
}

fn measure(view: &View, path: &Path, encoding: Encoding) -> Measure {
    let tags = path.hops.len() as u64 + 1;
    let with_number = |(set, label): (PrimeSet, BigUint)| {
        let bytes = label.bits().div_ceil(8);
        (bytes <= Label::MAX_LEN as u64 && tags <= u8::MAX.into()).then(|| Measure {
            header_bytes: 2 + bytes,
            label_bits: Some(label.bits()),
            second_primes: set == PrimeSet::Second,
            ..Measure::default()
        })
    };
    let bits = |label: u64| Some(u64::from(u64::BITS - label.leading_zeros()));
    let last = path.hops.last().map(fabric::Hop::exit);
    let labelled = match encoding {
        Encoding::Mpls => {
            Some(Measure { header_bytes: tags * mpls::Entry::LEN as u64, ..Measure::default() })
        }
        Encoding::KeyFlow => residue::keyflow(view, path).and_then(|it| with_number((PrimeSet::First, it))),
        Encoding::KeySet => residue::keyset(view, path).and_then(with_number),
        Encoding::Rdn => residue::rdn(view, path, no_tolls).map(|labels| Measure {
            header_bytes: 1,
            label_bits: bits(labels.primary),
            emergency_bits: bits(labels.emergency),
            protected_links: path.hops.len()
                - 1
                - labels.unprotected.iter().filter(|&&end| Some(end) != last).count(),
            ..Measure::default()
        }),
        _ => None,
    };
    labelled.unwrap_or(Measure { header_bytes: tags, ..Measure::default() })
}

fn fields(
    labels: &[u64],
    worst_case: impl Iterator<Item = u64>,
    flag_bits: u64,
    beta: Option<f64>,
) -> Option<Fields> {
    let full = worst_case.chain(labels.iter().copied()).max()?;
    let with_partial = |partial: u64| {
        let fitting = share(labels.iter().filter(|&&bits| bits <= partial).count(), labels.len())?;
        Some(Fields {
            beta: beta.unwrap_or(partial as f64 / full as f64),
            full_bits: full + flag_bits,
            partial_bits: partial + flag_bits,
            partial: fitting,
            mean_bits: (full + flag_bits) as f64 - fitting * (full - partial) as f64,
        })
    };
    match beta {
        Some(beta) => with_partial((0..=full).rfind(|&bits| bits as f64 <= beta * full as f64)?),
        None => (1..=full).filter_map(with_partial).min_by(|a, b| a.mean_bits.total_cmp(&b.mean_bits)),
    }
}

fn spread(values: impl Iterator<Item = u64> + Clone) -> Option<Spread> {
    let max = values.clone().max()?;
    Some(Spread { mean: values.clone().sum::<u64>() as f64 / values.count() as f64, max })
}

fn share(part: usize, whole: usize) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

fn path_of(topology: &Topology, route: &[routes::Hop]) -> Option<Path> {
    let hop = |hop: &routes::Hop| {
        let switch = SwitchId::new(topology.switches[hop.switch].id)?;
        Some(fabric::Hop { switch, ingress: Port::new(hop.ingress)?, egress: Port::new(hop.egress)? })
    };
    Some(Path { port: Port::FIRST, hops: route.iter().map(hop).collect::<Option<_>>()? })
}
