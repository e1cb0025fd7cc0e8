//! What tags cost, and how fully hosts use two uplinks (DumbNet 7.2.2).

use dumbnet_stack::time::Duration;
use dumbnet_stack::wire::{Header, MTU};

use super::Kind::{Computed, Simulated};
use super::{Axis, Error, Outcome, Result, Setup, generate, set_rates, settings};
use crate::flow::{Scenario, Workload, simulate};

/// The paper's two leaves of 14 hosts, under two spines.
pub const TWO_LEAVES: &str = "leafspine,2,2,14";

/// Each host of one of those leaves, with one of the other.
pub fn across() -> Vec<[usize; 2]> {
    (0..14).map(|host| [host, host + 14]).collect()
}

/// Sizes the headers on the testbed, and fills the uplinks.
pub fn run(setup: &mut Setup<'_>) -> Result<Outcome> {
    const ENCODINGS: [&str; 5] = ["tags", "mpls", "keyflow", "keyset", "rdn"];
    let (mut outcome, testbed, mut shares) = (Outcome::default(), generate("testbed", None)?, Vec::new());
    for encoding in ENCODINGS {
        let sizes = crate::sizes(&testbed, &settings(&format!("encoding={encoding}"))?, 1000, None);
        let header = sizes.ok_or(Error::Never("the testbed had routes"))?.header_bytes.max as f64;
        let plain = (Header::MIN_LEN + MTU) as f64;
        shares.push(100.0 * header / (plain + header));
    }
    for (encoding, share) in ENCODINGS.iter().zip(&shares).take(2) {
        outcome
            .row(Computed, format!("{encoding}: a full cable's payload, of that with no path in the frame"), 100.0 - share, "%")
            .paper(96.0)
            .note("Ours counts bytes, on the testbed's longest path. The paper's 4% is its hosts' time to copy a header.");
    }
    let axes = [Axis::linear("encoding"), Axis::linear("share of a full frame, %")];
    let title = "What a path of three switches adds to a frame";
    outcome.plot(Computed, "headers", title, axes).groups(ENCODINGS).bars("path", shares);

    let mut topology = generate(TWO_LEAVES, None)?;
    set_rates(&mut topology, |_, _| 10_000.0);
    let workloads = vec![Workload::Pairs(across(), None)];
    let scenario =
        Scenario { settings: settings("")?, workloads, time: Duration::from_secs(1), seed: setup.seed };
    outcome
        .row(
            Simulated,
            "14 hosts over two uplinks of 10 Gbit/s",
            simulate(&topology, &scenario, drop).bits_per_second / 1e9,
            "Gbit/s",
        )
        .paper(18.5)
        .note(
            "The flow-level simulator counts headers as traffic, and its flows always have their fair share.",
        );
    Ok(outcome)
}
