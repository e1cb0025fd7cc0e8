//! The `dumbnet` program.

fn main() {}
