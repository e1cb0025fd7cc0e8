//! End-to-end tests: the real `dumbnet` program, used as a user would. One binary, with a module for each topic.

#![allow(clippy::unwrap_used, reason = "a helper of a test fails as the test does")]

mod browser;
mod harness;

mod bad_input;
mod changes;
mod dissector;
mod encodings;
mod endings;
mod fabric;
mod failures;
mod flowsim;
mod formats;
mod gateware;
mod hosts;
mod lessons;
mod limits;
mod outside;
mod prompt;
mod relays;
mod reproduce;
mod scripts;
mod slurm;
mod traffic;
mod trust;
mod web;
