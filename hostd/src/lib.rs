//! DumbNet's host agent and its front ends.

pub mod agent;
mod front;
pub mod operator;
pub mod tap;
