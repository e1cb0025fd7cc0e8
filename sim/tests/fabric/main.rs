//! Scenarios on whole simulated fabrics.

#![allow(clippy::unwrap_used, clippy::cast_possible_truncation)]

mod schedules;
mod support;
