//! `offload`, `embedded` and `apps`. They drive private parts of a host, so their checks and the
//! meaning of their steps are in hostd/src/fuzzing.

use dumbnet_hostd::fuzzing::{Story, apps, embedded, offload};

use crate::{MIB, Target, steps};

/// The virtio header, segmentation, joining, fragments, ARP and DHCP.
pub const OFFLOAD: Target = Target {
    name: "offload",
    seeds: || inputs(offload::seeds()),
    quick_runs: 5000,
    max_memory: 64 * MIB,
    check: |input| offload::check(&steps::split(input)),
};

/// An embedded host's IP and TCP. Each SYN may claim buffers, of which the first are large.
pub const EMBEDDED: Target = Target {
    name: "embedded",
    seeds: || inputs(embedded::seeds()),
    quick_runs: 1000,
    max_memory: 256 * MIB,
    check: |input| embedded::check(&steps::split(input)),
};

/// The iperf3 client and server, and the HTTP server.
pub const APPS: Target = Target {
    name: "apps",
    seeds: || inputs(apps::seeds()),
    quick_runs: 5000,
    max_memory: 16 * MIB,
    check: |input| apps::check(&steps::split(input)),
};

fn inputs(stories: Vec<Story>) -> Vec<Vec<u8>> {
    let input =
        |story: &Story| steps::join(&Vec::from_iter(story.iter().map(|(kind, bytes)| (*kind, &bytes[..]))));
    stories.iter().map(input).collect()
}
