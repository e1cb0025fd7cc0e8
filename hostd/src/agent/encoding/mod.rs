//! The ways to write a path in a frame: one module for each, which the sender writes with and the
//! receiver reads with. The switch's side of each is in `dumbnet-switchd`.

mod tags;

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
}

impl Encoding {
    pub(super) const NAMES: &[(&str, Encoding)] = &[("tags", Encoding::Tags)];

    /// Whether control messages travel as MPLS. Otherwise they travel as tags.
    pub(super) fn controls_by_mpls(self) -> bool {
        false
    }

    /// Whether path graphs must hold the switches of an emergency route.
    pub(super) fn needs_emergency_route(self) -> bool {
        false
    }

    /// The header for one route. A route that the encoding cannot write travels as tags.
    pub(super) fn write(self, job: &Job<'_>) -> Written {
        match self {
            Encoding::Tags => tags::write(job),
        }
    }
}

/// A route to write, and what the host knows around it.
#[expect(dead_code, reason = "tags need no view")]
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
#[expect(dead_code, reason = "tags keep the addresses")]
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
        _ => Ok(Arrived::Foreign),
    }
}
