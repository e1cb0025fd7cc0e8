//! Tells a file's syntax from its content, and from its extension where the content does not say.

use std::path::Path;

use super::cursor::Cursor;
use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Syntax {
    Toml,
    GraphMl,
    Gml,
    Dot,
    Json,
    Yaml,
    Kathara,
    EdgeList,
    AdjacencyList,
}

pub(super) fn syntax(name: &str, text: &str) -> Result<Syntax, Error> {
    let extension =
        Path::new(name).extension().and_then(|extension| extension.to_str()).unwrap_or("").to_lowercase();
    let mut cursor = Cursor::new(text);
    if cursor.skip_blanks().is_ok() && cursor.rest().is_empty() {
        return Err(Error::new("the file is empty, or has only comments").help("give it a switch at least"));
    }
    let imports_mininet = |line: &str| line.starts_with("from mininet") || line.starts_with("import mininet");
    if extension == "py" || text.lines().any(imports_mininet) {
        return Err(Error::new("this is a Python program, and nothing in a topology file is executed").help(
            "export a Mininet topology with `import json, networkx as nx` and \
             `json.dump(nx.node_link_data(MyTopo().convertTo(nx.MultiGraph)), open('topo.json', 'w'), default=str)`",
        ));
    }
    Ok(by_opening(&mut cursor, &extension)
        .or_else(|| text.lines().find_map(by_line))
        .or(by_extension(&extension))
        .unwrap_or(Syntax::EdgeList))
}

fn by_opening(cursor: &mut Cursor, extension: &str) -> Option<Syntax> {
    match cursor.peek()? {
        '<' => return Some(Syntax::GraphMl),
        '{' if by_extension(extension) == Some(Syntax::Yaml) => return Some(Syntax::Yaml),
        '{' if !cursor.rest().starts_with("{{") => return Some(Syntax::Json),
        _ => {}
    }
    let keyword = cursor.take_while(char::is_alphanumeric).to_lowercase();
    cursor.skip_blanks().ok()?;
    match (keyword.as_str(), cursor.peek()?) {
        ("graph", '[') => Some(Syntax::Gml),
        ("graph" | "digraph" | "strict", _) if cursor.rest().contains('{') => Some(Syntax::Dot),
        ("creator", '"') => Some(Syntax::Gml),
        _ => None,
    }
}

/// The syntax in which alone this line could stand.
fn by_line(line: &str) -> Option<Syntax> {
    let line: String =
        line.chars().filter(|c| !c.is_whitespace()).take(100).collect::<String>().to_lowercase();
    let starts = |starts: &[&str]| starts.iter().any(|start| line.starts_with(start));
    let is_interface = |(machine, rest): (&str, &str)| {
        !machine.is_empty()
            && machine.chars().all(|c| c.is_alphanumeric() || "_-.".contains(c))
            && rest.contains("]=")
    };
    if starts(&[
        "links=",
        "switches=",
        "hosts=",
        "[switches]",
        "[hosts]",
        "[switches.",
        "[hosts.",
        "[[links]]",
    ]) {
        Some(Syntax::Toml)
    } else if starts(&["topology:"]) {
        Some(Syntax::Yaml)
    } else if line.split_once('[').is_some_and(is_interface) {
        Some(Syntax::Kathara)
    } else {
        ["graph[", "node[", "edge["].contains(&line.as_str()).then_some(Syntax::Gml)
    }
}

fn by_extension(extension: &str) -> Option<Syntax> {
    Some(match extension {
        "toml" => Syntax::Toml,
        "graphml" | "xml" => Syntax::GraphMl,
        "gml" => Syntax::Gml,
        "dot" | "gv" => Syntax::Dot,
        "json" => Syntax::Json,
        "yml" | "yaml" => Syntax::Yaml,
        "conf" => Syntax::Kathara,
        "adjlist" => Syntax::AdjacencyList,
        _ => return None,
    })
}
