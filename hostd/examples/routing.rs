//! A routing function of your own: mice take the short way, and elephants keep out of it.
//!
//! ```text
//! cargo build --release --example routing
//! dumbnet run topologies/triangle.toml --program h1=target/release/examples/routing -c 'iperf h1 h2' -c 'paths h1 h2'
//! ```

use dumbnet_hostd::Host;
use dumbnet_hostd::agent::routing::{Choice, Request, Routing};

/// A flow is a mouse for this many packets.
const MOUSE_PACKETS: u64 = 100;

struct KeepTheShortWayClear;

impl Routing for KeepTheShortWayClear {
    fn route(&mut self, request: &Request<'_>) -> Choice {
        // The routes are sorted by length, so the first of the longer ones follows the shortest.
        let longer = request.shortest().len();
        if request.sent >= MOUSE_PACKETS && longer < request.routes.len() {
            Choice::Route(longer)
        } else {
            Choice::Route(request.current.unwrap_or_else(|| request.any_shortest()))
        }
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let host = Host::join()?;
    host.set_routing(KeepTheShortWayClear)?;
    host.serve();
    Ok(())
}
