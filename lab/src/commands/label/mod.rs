//! `label`: residue labels by hand, and the sizes of headers on a topology.

mod by_hand;
mod sizes;

use argh::FromArgs;

use crate::cli::{Command, Context};
use crate::error::{Error, Result};
use crate::quantity;

/// Encode or decode a residue label, or compare the encodings' header sizes on a topology.
#[derive(FromArgs)]
#[argh(subcommand, name = "label")]
#[argh(
    example = "dumbnet label --moduli 13,11,17 --ports 2,3,2\ndumbnet label --moduli 13,11,17 --decode 223\ndumbnet label facebook,16"
)]
pub(crate) struct Label {
    /// a topology file or generator, to report header sizes for
    #[argh(positional, arg_name = "topo")]
    topology: Option<String>,
    /// each switch's prime, or any numbers that share no factor, as in 13,11,17
    #[argh(option)]
    moduli: Option<String>,
    /// with --moduli, each switch's way out, as in 2,3,2; with a topology, the ports of every switch
    #[argh(option)]
    ports: Option<String>,
    /// a label to turn back into ports: decimal, hexadecimal after 0x, or a MAC address
    #[argh(option)]
    decode: Option<String>,
    /// how many switches share a second prime in KeySet's random assignment; the paper's by default
    #[argh(option)]
    alpha: Option<u32>,
    /// the partial label field as a share of the full one, such as 0.75; the best by default
    #[argh(option, from_str_fn(ratio))]
    beta: Option<f64>,
    /// how many random routes to measure; 2000 by default
    #[argh(option, from_str_fn(route_count))]
    routes: Option<u32>,
    /// print JSON
    #[argh(switch)]
    json: bool,
}

fn ratio(text: &str) -> Result<f64, String> {
    let ratio = text.parse().ok().filter(|&ratio| ratio > 0.0 && ratio <= 1.0);
    ratio.ok_or_else(|| "write a number above 0 and at most 1".to_owned())
}

fn route_count(text: &str) -> Result<u32, String> {
    quantity::within::<1, 100_000>(text)
}

impl Command for Label {
    fn run(self, _: &Context) -> Result<()> {
        let is_about_sizes = self.alpha.is_some() || self.beta.is_some() || self.routes.is_some();
        match (&self.topology, &self.moduli, &self.ports, &self.decode) {
            (Some(topology), None, _, None) => sizes::report(topology, &self),
            (None, ..) if is_about_sizes => {
                Err(Error::usage("--alpha, --beta and --routes go with a topology"))
            }
            (None, Some(moduli), Some(ports), None) => by_hand::encode(moduli, ports, self.json),
            (None, Some(moduli), None, Some(label)) => by_hand::decode(moduli, label, self.json),
            _ => Err(Error::usage(
                "write `label --moduli 13,11,17 --ports 2,3,2`, `label --moduli 13,11,17 --decode 223` or `label TOPO`",
            )),
        }
    }
}
