//! End-to-end tests: the real `dumbnet` program, used as a user would. One binary, with a module for each topic.

#![allow(clippy::unwrap_used, reason = "a helper of a test fails as the test does")]

mod harness;

mod bad_input;
mod changes;
mod encodings;
mod endings;
mod fabric;
mod failures;
<<<<<<< HEAD
mod lessons;
=======
mod gateware;
>>>>>>> aac1ab9 (Test a lab that mixes gateware and software switches)
mod outside;
mod prompt;
mod scripts;
