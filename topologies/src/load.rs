//! The way in: from a generator's name or a file's to a checked topology.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use crate::build::build;
use crate::{Error, LinkSettings, Topology, did_you_mean, generate, limits, read};

/// The command line's say in a topology. `None` means that the flag was not given.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Hosts to add to each switch of a file that names none; 1 by default.
    pub hosts_per_switch: Option<usize>,
    /// Ports of every switch; by default the file's number, or as many as its cables need.
    pub ports: Option<usize>,
    /// Controllers in each part where the file names none; 1 by default.
    pub controllers: Option<usize>,
    /// Settings of every cable, where the file gives it no other.
    pub link: LinkSettings,
    /// The seed of random generators; 0 by default, so that a name always means the same topology.
    pub seed: Option<u64>,
}

/// A topology, and what its user should be told about it. Each message is one line, safe to print.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Loaded {
    /// The topology, with its controllers marked.
    pub topology: Topology,
    /// What was inferred, and what was ignored.
    pub notes: Vec<String>,
    /// What may not work as the user hopes, such as separate parts.
    pub warnings: Vec<String>,
}

/// Generates a topology such as `tree,depth=2`, or else reads the file of that name.
pub fn load(spec: &str, options: &Options) -> Result<Loaded, Error> {
    if let Some(generator) = generate::find(spec) {
        let draft = generator.generate(spec, options.seed.unwrap_or(0));
        return draft.and_then(|draft| build(draft, options)).map_err(|error| error.in_file(spec, ""));
    }
    let mut bytes = Vec::new();
    // One byte past the limit tells that it was passed, even by a file with no end.
    let most = limits::FILE_BYTES as u64 + 1;
    match File::open(spec).and_then(|file| file.take(most).read_to_end(&mut bytes)) {
        Ok(_) => load_bytes(spec, &bytes, options),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(not_found(spec)),
        Err(error) => Err(Error::new(format!("cannot read `{spec}`: {error}"))
            .help("name a topology file that you may read")),
    }
}

/// Reads a file's contents. Its `name` appears in errors, and its extension hints at the format.
pub fn load_bytes(name: &str, bytes: &[u8], options: &Options) -> Result<Loaded, Error> {
    if bytes.len() > limits::FILE_BYTES {
        let message = format!("the file is larger than the limit of {} MiB", limits::FILE_BYTES >> 20);
        return Err(Error::new(message).help("use a smaller topology, or a generator").in_file(name, ""));
    }
    let file = read::File::decode(name, bytes).map_err(|error| error.in_file(name, ""))?;
    file.read().and_then(|draft| build(draft, options)).map_err(|error| error.in_file(name, &file.text))
}

fn not_found(spec: &str) -> Error {
    let path = Path::new(spec);
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().take(10_000);
    let files: Vec<_> = files.filter_map(|file| file.file_name().into_string().ok()).collect();
    let file = path.file_name().and_then(|name| name.to_str()).unwrap_or(spec);
    let generator = spec.split([',', ' ', ':', '=']).next().unwrap_or(spec);
    Error::new(format!("`{spec}` is neither a file nor a generator"))
        .help(format!("the generators are {}", generate::usages().join("  ")))
        .maybe_help(did_you_mean(file, files.iter().map(String::as_str)))
        .maybe_help(
            generate::nearest_usage(generator).map(|usage| format!("did you mean the generator `{usage}`?")),
        )
}
