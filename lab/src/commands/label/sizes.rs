//! The table of header sizes for a topology.

use dumbnet_hostd::agent::Settings;
use dumbnet_sim::{Sizes, Spread};
use dumbnet_topologies::Topology;
use serde::Serialize;
use serde_json::json;

use super::Label;
use crate::commands::size_of;
use crate::console::{self, Table, say};
use crate::error::{Error, Result};

const ROUTES: u32 = 2000;

/// Each row's name, and its encoding.
const ROWS: [(&str, &str); 6] = [
    ("tags", "tags"),
    ("mpls", "mpls"),
    ("keyflow", "keyflow"),
    ("keyset", "keyset"),
    ("keyset-random", "keyset"),
    ("rdn", "rdn"),
];

#[derive(Serialize)]
struct Row {
    name: &'static str,
    #[serde(flatten)]
    sizes: Sizes,
    /// The share of KeyFlow's mean label that KeySet saves.
    #[serde(skip_serializing_if = "Option::is_none")]
    shorter_than_keyflow: Option<f64>,
}

pub(super) fn report(source: &str, options: &Label) -> Result<()> {
    let topology = load(source, options)?;
    let mut rows: Vec<Row> = Vec::new();
    for (name, encoding) in ROWS {
        let mut settings = Settings::default();
        settings.set("encoding", encoding).map_err(Error::usage)?;
        if name == "keyset-random" {
            let alpha = options.alpha.map(|alpha| alpha.to_string());
            let (key, value) =
                alpha.as_deref().map_or(("keyset-primes", "random"), |it| ("keyset-alpha", it));
            settings.set(key, value).map_err(|error| Error::usage(error).at("--alpha"))?;
        }
        let routes = options.routes.unwrap_or(ROUTES) as usize;
        let sizes = dumbnet_sim::sizes(&topology, &settings, routes, options.beta)
            .ok_or_else(|| Error::usage(format!("no host of {source} has a route to another")))?;
        let keyflow = rows.iter().find(|row| row.name == "keyflow").and_then(|row| row.sizes.label_bits);
        let both = sizes.label_bits.zip(keyflow).filter(|_| encoding == "keyset");
        let shorter_than_keyflow = both.map(|(own, keyflow)| 1.0 - own.mean / keyflow.mean);
        rows.push(Row { name, sizes, shorter_than_keyflow });
    }
    if options.json {
        return console::json(&json!({"switches": topology.switches.len(), "encodings": rows}));
    }
    say!("{}; {} random shortest routes", size_of(&topology), rows[0].sizes.routes);
    print_labels(&rows);
    say!("");
    print_fields(&rows);
    Ok(())
}

fn load(source: &str, options: &Label) -> Result<Topology> {
    let ports = options.ports.as_ref().map(|text| {
        text.parse().map_err(|_| Error::usage(format!("with a topology --ports is one number, not {text:?}")))
    });
    let options = dumbnet_topologies::Options { ports: ports.transpose()?, ..Default::default() };
    let loaded = dumbnet_topologies::load(source, &options).map_err(Error::usage)?;
    loaded.warnings.iter().for_each(console::warning);
    Ok(loaded.topology)
}

fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}

fn print_labels(rows: &[Row]) {
    let spread = |Spread { mean, max }| format!("{mean:.1} (max {max})");
    let mut table = Table::new(["encoding", "header bytes", "label bits", "notes"]);
    for Row { name, sizes, shorter_than_keyflow } in rows {
        let notes = [
            shorter_than_keyflow.map(|share| {
                format!(
                    "{} {} than keyflow",
                    percent(share.abs()),
                    if share < 0.0 { "longer" } else { "shorter" }
                )
            }),
            sizes.second_primes.map(|share| format!("{} by the second primes", percent(share))),
            sizes.emergency_bits.map(|bits| format!("emergency bits {}", spread(bits))),
            sizes.protected.map(|share| format!("{} of links protected", percent(share))),
            (sizes.as_tags > 0.0).then(|| format!("{} travel as tags", percent(sizes.as_tags))),
        ];
        table.row([
            name,
            &spread(sizes.header_bytes),
            &sizes.label_bits.map_or(String::new(), spread),
            &notes.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]);
    }
    table.print();
}

fn print_fields(rows: &[Row]) {
    let mut table =
        Table::new(["fixed fields", "beta", "full bits", "partial bits", "fit in partial", "mean bits"]);
    for (name, fields) in rows.iter().filter_map(|row| Some((row.name, row.sizes.fields?))) {
        table.row([
            &name,
            &format!("{:.2}", fields.beta),
            &fields.full_bits,
            &fields.partial_bits,
            &percent(fields.partial),
            &format!("{:.1}", fields.mean_bits),
        ]);
    }
    table.print();
}
