//! Reads and generates topologies for DumbNet.
//!
//! A [`Topology`] is plain data: switches, hosts and the cables between their ports. This crate knows
//! nothing of frames, processes or labs, and it executes nothing that a file says.
//!
//! ```
//! use dumbnet_topologies::{Options, load};
//!
//! let topology = load("tree,depth=2,fanout=3", &Options::default())?.topology;
//! assert_eq!((topology.switches.len(), topology.hosts.len()), (4, 9));
//! # Ok::<(), dumbnet_topologies::Error>(())
//! ```

mod build;
mod draft;
mod edit;
mod error;
mod generate;
mod import;
#[doc(hidden)]
pub mod layout;
pub mod limits;
mod load;
mod model;
mod parts;
mod read;
mod settings;
mod suggest;
#[doc(hidden)]
pub mod units;
mod write;

pub use error::Error;
pub use load::{Loaded, Options, load, load_bytes};
pub use model::{End, Host, HostKind, Link, Location, Network, Node, Switch, SwitchKind, Topology};
pub use parts::{Part, Parts};
#[doc(hidden)]
pub use read::encoding::decode;
pub use settings::LinkSettings;
#[doc(hidden)]
pub use suggest::{choose_from, count, did_you_mean, nearest, some_of};
pub use write::Format;
