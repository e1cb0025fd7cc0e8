//! End-to-end tests: the real `dumbnet` program, used as a user would. One binary, with a module for each topic.

#![allow(clippy::unwrap_used, reason = "a helper of a test fails as the test does")]

mod browser;
mod harness;

mod bad_input;
mod changes;
mod encodings;
mod dissector;
mod endings;
mod fabric;
mod failures;
mod lessons;
mod gateware;
mod outside;
mod prompt;
mod scripts;
mod web;
