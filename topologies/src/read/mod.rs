//! Readers of topology files, one for each format.

pub(crate) mod toml;
