//! The ways to write a path in a frame: one module for each, which the sender writes with and the
//! receiver reads with. The switch's side of each is in `dumbnet-switchd`.

mod mpls;
mod rdn;
mod residue;
mod tags;

use std::fmt;

use dumbnet_ctrl::View;
use dumbnet_stack::wire::fabric::{End, Path};
use dumbnet_stack::wire::{EtherType, Header, Mac};
use serde::{Deserialize, Serialize};

use super::DropReason;

/// How a host writes paths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Encoding {
    /// One byte for each hop.
    #[default]
    Tags,
    /// An MPLS label for each hop.
    Mpls,
    /// One number, whose remainder by each switch's prime is its port.
    KeyFlow,
    /// The same, by smaller primes that switches share, wherever that is safe.
    KeySet,
    /// Two such numbers in the address fields: the route, and a way round the failure of any link.
    Rdn,
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Encoding::NAMES.iter().find(|(_, named)| named == self).map_or("", |&(name, _)| name))
    }
}

impl Encoding {
    pub(super) const NAMES: &[(&str, Encoding)] = &[
        ("tags", Encoding::Tags),
        ("mpls", Encoding::Mpls),
        ("keyflow", Encoding::KeyFlow),
        ("keyset", Encoding::KeySet),
        ("rdn", Encoding::Rdn),
    ];

    /// Whether control messages travel as MPLS. Otherwise they travel as tags.
    pub(super) fn controls_by_mpls(self) -> bool {
        self == Encoding::Mpls
    }

    /// Whether path graphs must hold the switches of an emergency route.
    pub(super) fn needs_emergency_route(self) -> bool {
        self == Encoding::Rdn
    }

    /// The header for one route. A route that the encoding cannot write travels as tags.
    pub(super) fn write(self, job: &Job<'_>) -> Written {
        let written = match self {
            Encoding::Tags => None,
            Encoding::Mpls => Some(mpls::write(job)),
            Encoding::KeyFlow => residue::write_keyflow(job),
            Encoding::KeySet => residue::write_keyset(job),
            Encoding::Rdn => rdn::write(job),
        };
        written.unwrap_or_else(|| tags::write(job))
    }
}

/// A route to write, and what the host knows around it.
pub(super) struct Job<'a> {
    pub(super) source: Mac,
    pub(super) destination: Mac,
    pub(super) path: &'a Path,
    pub(super) view: &'a View,
    /// What a port costs, or none if it is believed to be down.
    pub(super) tolls: &'a dyn Fn(End) -> Option<u32>,
}

/// A route as it goes on the wire.
#[derive(Clone, Debug, Default)]
pub(super) struct Written {
    /// The frame up to its payload, without a priority tag.
    pub(super) header: Vec<u8>,
    /// The encoding that it is really in.
    pub(super) encoding: Encoding,
    /// Its labels in decimal: none, one, or RDN's primary and emergency labels.
    pub(super) labels: Vec<String>,
    /// Under RDN, the ports whose failure the emergency label does not get round.
    pub(super) unprotected: Vec<End>,
}

/// What a frame holds once its path is taken off.
pub(super) enum Arrived<'a> {
    /// A switch's alarm.
    Alarm,
    /// A payload, between the hosts that the header names.
    Addressed(&'a [u8]),
    /// A payload whose header held labels in place of the addresses.
    Unaddressed(&'a [u8]),
    /// Not a frame of the fabric.
    Foreign,
}

/// Reads the bytes after `header`, in whichever encoding they are.
pub(super) fn read<'a>(header: &Header, rest: &'a [u8]) -> Result<Arrived<'a>, DropReason> {
    match header.ethertype {
        EtherType::TAGS => tags::read(rest),
        EtherType::MPLS => mpls::read(rest),
        EtherType::RESIDUE => residue::read(rest),
        EtherType::RDN => rdn::read(rest),
        _ => Ok(Arrived::Foreign),
    }
}
