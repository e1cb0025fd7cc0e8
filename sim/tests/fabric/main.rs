//! Scenarios on whole simulated fabrics.

#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod discovery;
mod engineering;
mod failures;
mod hosts;
mod replicas;
mod encodings;
mod schedules;
mod simulator;
mod support;
