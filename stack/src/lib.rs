//! DumbNet's wire formats and cables.
//!
//! This crate knows how frames look and how they move between two ports. It knows nothing of
//! topologies, paths or labs.

#![cfg_attr(not(feature = "std"), no_std)]

extern crate alloc;

#[cfg(feature = "std")]
pub mod clock;
#[cfg(feature = "std")]
#[doc(hidden)]
pub mod device;
pub mod drops;
#[cfg(feature = "std")]
pub mod link;
#[cfg(feature = "std")]
pub mod node;
#[cfg(feature = "std")]
pub mod operator;
pub mod shaper;
pub mod time;
pub mod wire;
