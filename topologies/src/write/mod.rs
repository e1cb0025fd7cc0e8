//! Writes a topology out. TOML reads back as the same topology, and so do DOT and GraphML but for routers
//! and the limits of virtual networks.

mod svg;
mod text;

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use crate::error::plain;
use crate::{Error, Topology, choose_from};

/// A format that a topology can be written in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// The project's own.
    Toml,
    /// Graphviz.
    Dot,
    /// For networkx, igraph, Gephi and yEd.
    GraphMl,
    /// A picture.
    Svg,
}

impl Format {
    /// The format that a file's extension names.
    pub fn of_path(path: &Path) -> Result<Self, Error> {
        let extension = path.extension().and_then(|extension| extension.to_str()).unwrap_or_default();
        extension.parse().map_err(|_| {
            Error::new(format!("the name `{}` does not say which format to write", path.display()))
                .help("end it in `.toml`, `.dot`, `.graphml` or `.svg`")
        })
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.trim().to_lowercase().as_str() {
            "toml" => Ok(Self::Toml),
            "dot" | "gv" => Ok(Self::Dot),
            "graphml" => Ok(Self::GraphMl),
            "svg" => Ok(Self::Svg),
            _ => Err(Error::new(format!("`{name}` is not a format that can be written"))
                .help(choose_from(name, &["toml", "dot", "graphml", "svg"]))),
        }
    }
}

impl Topology {
    /// The text of a file that holds this topology.
    pub fn to_text(&self, format: Format) -> String {
        Written(self, format).to_string()
    }
}

struct Written<'a>(&'a Topology, Format);

impl fmt::Display for Written<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.1 {
            Format::Toml => text::toml(f, self.0),
            Format::Dot => text::dot(f, self.0),
            Format::GraphMl => text::graphml(f, self.0),
            Format::Svg => svg::svg(f, self.0),
        }
    }
}

fn xml_escaped(text: &str) -> String {
    plain(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
