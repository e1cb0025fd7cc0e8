//! DumbNet's host agent and its front ends.

mod front;
pub mod operator;
pub mod tap;
