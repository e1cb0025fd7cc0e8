//! Prints a topology in another format: `convert TOPO [toml|dot|graphml|svg]`.

use std::process::ExitCode;

use dumbnet_topologies::{Error, Options, load};

fn convert(spec: &str, format: &str) -> Result<String, Error> {
    let loaded = load(spec, &Options::default())?;
    for message in loaded.notes.iter().chain(&loaded.warnings) {
        eprintln!("{message}");
    }
    Ok(loaded.topology.to_text(format.parse()?))
}

fn main() -> ExitCode {
    let argument = |index, default: &str| std::env::args().nth(index).unwrap_or(default.to_owned());
    match convert(&argument(1, "testbed"), &argument(2, "toml")) {
        Ok(text) => print!("{text}"),
        Err(error) => {
            eprintln!("{error}");
            return ExitCode::from(2);
        }
    }
    ExitCode::SUCCESS
}
