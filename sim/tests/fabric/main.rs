//! Scenarios on whole simulated fabrics.

#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod discovery;
mod encodings;
mod engineering;
mod failures;
mod floods;
mod hosts;
mod replicas;
mod schedules;
mod simulator;
mod support;
