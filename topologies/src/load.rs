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

/// Generates a topology such as `tree,depth=2`, or else reads the file or lab's folder of that name.
pub fn load(spec: &str, options: &Options) -> Result<Loaded, Error> {
    if let Some(generator) = generate::find(spec) {
        let draft = generator.generate(spec, options.seed.unwrap_or(0));
        return draft.and_then(|draft| build(draft, options)).map_err(|error| error.in_file(spec, ""));
    }
    if Path::new(spec).is_dir() {
        return load(&file_in(spec)?, options);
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

/// Kathará, containerlab and the P4 tutorials each keep a lab in a folder, with a file of a usual name.
fn file_in(folder: &str) -> Result<String, Error> {
    let is_usual = |name: &String| {
        ["lab.conf", "topology.json", "topology.dot"].contains(&name.as_str())
            || name.ends_with(".clab.yml")
            || name.ends_with(".clab.yaml")
    };
    let paths =
        names_in(Path::new(folder)).into_iter().filter(is_usual).map(|name| Path::new(folder).join(name));
    match &paths.filter(|path| path.is_file()).collect::<Vec<_>>()[..] {
        [only] => Ok(only.to_string_lossy().into_owned()),
        _ => {
            Err(Error::new(format!("`{folder}` is a folder, with no one file that is plainly its topology"))
                .help(
                    "name the file; only lab.conf, *.clab.yml, topology.json and topology.dot are looked for",
                ))
        }
    }
}

fn names_in(folder: &Path) -> Vec<String> {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten().take(10_000);
    files.filter_map(|file| file.file_name().into_string().ok()).collect()
}

fn not_found(spec: &str) -> Error {
    let path = Path::new(spec);
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let files = names_in(folder);
    let file = path.file_name().and_then(|name| name.to_str()).unwrap_or(spec);
    let generator = spec.split([',', ' ', ':', '=']).next().unwrap_or(spec);
    Error::new(format!("`{spec}` is neither a file nor a generator"))
        .help(format!("the generators are {}", generate::usages().join("  ")))
        .maybe_help(did_you_mean(file, files.iter().map(String::as_str)))
        .maybe_help(
            generate::nearest_usage(generator).map(|usage| format!("did you mean the generator `{usage}`?")),
        )
}
