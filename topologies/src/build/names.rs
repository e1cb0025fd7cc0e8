//! Node names, which must do as words at a prompt, as host names and as file names.

use std::collections::{HashMap, HashSet};

use crate::draft::DraftNode;
use crate::{Error, limits};

/// Whether a name can be used as it is.
pub(crate) fn is_safe(name: &str) -> bool {
    name.len() <= limits::NAME_LENGTH
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_')
}

/// Refuses a name that is not safe.
pub(crate) fn check(name: &str) -> Result<(), Error> {
    if is_safe(name) {
        return Ok(());
    }
    Err(Error::new(format!("`{name}` cannot be a node's name")).help(format!(
        "use up to {} ASCII letters, digits, `-` and `_`, starting with a letter or digit",
        limits::NAME_LENGTH
    )))
}

/// The nearest safe name to any text, which may be empty: `São Paulo (2)` gives `Sao-Paulo-2`.
pub(crate) fn make_safe(text: &str) -> String {
    if is_safe(text) {
        return text.to_owned();
    }
    let start: String =
        text.chars().take(2 * limits::NAME_LENGTH).filter(|c| !matches!(c, '\'' | '’')).collect();
    let ascii = deunicode::deunicode_with_tofu(&start, " ");
    let words = ascii.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-");
    name.truncate(limits::NAME_LENGTH);
    name.trim_matches(['-', '_']).to_owned()
}

/// The names in use. Host names ignore letter case, so this does too.
#[derive(Default)]
pub(crate) struct Taken {
    names: HashSet<String>,
    /// The last suffix tried for each stem, so that many equal names take linear time.
    suffixes: HashMap<String, usize>,
}

impl Taken {
    pub(crate) fn by(nodes: &[DraftNode]) -> Self {
        Self { names: nodes.iter().map(|node| node.name.to_ascii_lowercase()).collect(), ..Self::default() }
    }

    /// Takes a name, if it is free.
    pub(crate) fn try_claim(&mut self, name: &str) -> bool {
        self.names.insert(name.to_ascii_lowercase())
    }

    /// Takes a safe name, or else the first free one of `name-2`, `name-3` and so on.
    pub(crate) fn claim(&mut self, wanted: &str) -> String {
        let stem = &wanted[..wanted.len().min(limits::NAME_LENGTH - 8)];
        let mut name = wanted.to_owned();
        while !self.try_claim(&name) {
            let suffix = self.suffixes.entry(stem.to_ascii_lowercase()).or_insert(1);
            *suffix += 1;
            name = format!("{stem}-{suffix}");
        }
        name
    }
}
