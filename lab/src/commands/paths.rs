//! `paths` and `trace`.

use argh::FromArgs;
use dumbnet_hostd::agent::{Event, PathReport};
use dumbnet_hostd::operator::Request;
use dumbnet_stack::wire::{Port, Stamp};
use serde::Serialize;
use serde_json::{Value, json};

use super::written::{self, Written};
use crate::cli::{Command, Context};
use crate::console::{self, Table, say, units};
use crate::error::{Error, Result};
use crate::lab::Lab;
use crate::names::Names;
use crate::quantity::milliseconds;

/// Show a host's working paths to another, those in use first.
#[derive(FromArgs)]
#[argh(subcommand, name = "paths")]
pub(crate) struct Paths {
    /// the host that sends
    #[argh(positional)]
    from: String,
    /// a host, or an address
    #[argh(positional)]
    to: String,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

/// A path, by name.
#[derive(Serialize)]
pub(super) struct Route {
    pub(super) switches: Vec<String>,
    pub(super) tags: Vec<Port>,
    /// The sender's own port.
    port: Port,
    pub(super) in_use: bool,
    backup: bool,
    pinned: bool,
    packets: u64,
    #[serde(flatten)]
    written: Written,
}

/// There is at least one.
pub(super) fn routes(lab: &Lab, from: &str, to: &str) -> Result<Vec<Route>> {
    let (sender, names) = (lab.host(from)?, Names::of_lab(&lab.now.plan));
    let reports: Vec<PathReport> =
        lab.call(sender, &Request::Paths { to: another(lab, from, to)? }, lab.slack())?;
    let route = |report: PathReport| {
        let written = Written::of(&report, &names);
        let PathReport { path, in_use, backup, pinned, packets, .. } = report;
        let switches = path.hops.iter().map(|hop| names.switch(hop.switch)).collect();
        Route {
            switches,
            tags: path.tags().collect(),
            port: path.port,
            in_use,
            backup,
            pinned,
            packets,
            written,
        }
    };
    if reports.is_empty() {
        return Err(Error::failed(format!("{from} has no working path to {to}")));
    }
    Ok(reports.into_iter().map(route).collect())
}

pub(super) fn another(lab: &Lab, from: &str, to: &str) -> Result<std::net::IpAddr> {
    let address = lab.address(to)?;
    if address == lab.address(from)? {
        Err(Error::usage("a path joins two different hosts"))
    } else {
        Ok(address)
    }
}

pub(super) fn spaced<T: ToString>(items: &[T]) -> String {
    items.iter().map(T::to_string).collect::<Vec<_>>().join(" ")
}

impl Command for Paths {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let routes = routes(&lab, &self.from, &self.to);
        if self.json && !matches!(routes, Err(Error::Usage(_))) {
            console::json(&json!({"paths": routes.as_deref().unwrap_or_default()}))?;
            return routes.map(drop);
        }
        let mut table = Table::new(["switches", "tags", "from port", "packets", "state"]);
        let routes = routes?;
        for route in &routes {
            let state = [(route.in_use, "in use"), (route.pinned, "pinned"), (route.backup, "backup")]
                .into_iter()
                .filter_map(|(is, word)| is.then_some(word));
            table.row([
                &spaced(&route.switches),
                &spaced(&route.tags),
                &route.port,
                &route.packets,
                &state.collect::<Vec<_>>().join(", "),
            ]);
        }
        table.print();
        written::print(
            lab.now.plan.encoding()?,
            routes.iter().map(|route| (spaced(&route.switches), &route.written)),
        );
        Ok(())
    }
}

/// Send one probe along the path in use, and show each switch's stamp.
#[derive(FromArgs)]
#[argh(subcommand, name = "trace")]
pub(crate) struct Trace {
    /// the host that sends
    #[argh(positional)]
    from: String,
    /// a host, or an address
    #[argh(positional)]
    to: String,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

impl Command for Trace {
    fn run(self, context: &Context) -> Result<()> {
        let lab = context.lab()?;
        let (sender, names) = (lab.host(&self.from)?, Names::of_lab(&lab.now.plan));
        let request = Request::Trace { to: another(&lab, &self.from, &self.to)? };
        let Event::Traced { stamps, round_trip, .. } = lab.call(sender, &request, lab.slack())? else {
            return Err(Error::failed("the probe did not come back"));
        };
        if self.json {
            return console::json(
                &json!({"stamps": stamps_json(&names, &stamps), "round_trip_ms": milliseconds(round_trip)}),
            );
        }
        print_stamps(&names, &stamps);
        say!("reached {} and came back in {:.3} ms", self.to, milliseconds(round_trip));
        Ok(())
    }
}

pub(super) fn stamps_json(names: &Names, stamps: &[Stamp]) -> Vec<Value> {
    let named = |stamp: &Stamp| {
        json!({
            "switch": names.switch(stamp.switch), "id": stamp.switch, "ingress": stamp.ingress,
            "ports": stamp.ports, "speed_kbps": stamp.speed_kbps, "primes": stamp.primes,
        })
    };
    stamps.iter().map(named).collect()
}

pub(super) fn print_stamps(names: &Names, stamps: &[Stamp]) {
    let has_primes = stamps.iter().any(|stamp| stamp.primes != [0; 2]);
    let mut table = Table::new(["in by", "id", "ports", "speed", if has_primes { "primes" } else { "" }]);
    for stamp in stamps {
        let ingress = stamp.ingress.map_or(String::new(), |port| format!(":{port}"));
        let speed = if stamp.speed_kbps == 0 {
            "unlimited".to_owned()
        } else {
            units::rate(f64::from(stamp.speed_kbps) * 1e3)
        };
        let primes: Vec<u16> = stamp.primes.into_iter().filter(|&prime| prime != 0).collect();
        let place = names.switch(stamp.switch) + &ingress;
        table.row([&place, &stamp.switch, &stamp.ports, &speed, &spaced(&primes)]);
    }
    table.print();
}
