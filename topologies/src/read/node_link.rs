//! The node-link JSON of networkx and D3, which is also how a Mininet topology gets here.

use super::tree::Value;
use crate::Error;
use crate::draft::{Draft, Role};
use crate::import::{Endpoint, Import, Naming};

pub(super) fn read(root: &Value) -> Result<Draft, Error> {
    let mut import = Import::new(Naming::ById);
    if let Some(adjacency) = root.get("adjacency") {
        return Err(Error::new("this is networkx's adjacency JSON")
            .help("export the graph with `networkx.node_link_data`")
            .at(adjacency.span.clone()));
    }
    import.ignore(&root.attributes(&["nodes", "links", "edges", "directed", "multigraph", "graph"]));
    if root.get("directed").and_then(Value::text) == Some("true") {
        import.note_directed();
    }
    let nodes = root.list("nodes")?;
    // Mininet marks its switches and leaves its hosts bare.
    let from_mininet = nodes.iter().any(|node| node.get("isSwitch").is_some());
    for (position, node) in nodes.iter().enumerate() {
        let id = if node.is_map() { node.get("id").or(node.get("name")) } else { Some(node) };
        let index = import
            .declare(&id.map_or(Ok(position.to_string()), Value::name)?, id.unwrap_or(node).span.clone())?;
        if from_mininet {
            import.set_role(index, Role::Host);
        }
        import.describe(index, &node.attributes(&["id"]));
    }

    let mut links = Vec::new();
    for link in root.list("edges")?.iter().chain(root.list("links")?) {
        // Mininet's `port1` belongs to its `node1`, which networkx may have made the target.
        let (a, b) = match link.get("node1").zip(link.get("node2")) {
            Some(ends) => ends,
            None => (link.require("source", "link")?, link.require("target", "link")?),
        };
        links.push((link, [(a.name()?, &a.span), (b.name()?, &b.span)]));
    }
    // D3, and networkx before version 2, name the ends of a link by their places in the list of nodes.
    // Where IDs are numbers too, only the old networkx's `graph`, which is a list, tells the two apart.
    let position = |name: &str| name.parse().ok().filter(|&position: &usize| position < nodes.len());
    let names = || links.iter().flat_map(|(_, ends)| ends).map(|(name, _)| name);
    let is_old = root.get("graph").is_some_and(|graph| !graph.is_map());
    let by_position =
        (is_old || !names().any(|name| import.has(name))) && names().all(|name| position(name).is_some());
    for (link, ends) in &links {
        let [a, b] = ends.each_ref().map(|(name, span)| match position(name).filter(|_| by_position) {
            Some(position) => Ok(position),
            None => import.find(name, (*span).clone()),
        });
        let attributes = link.attributes(&["source", "target", "node1", "node2"]);
        import.link([a?, b?].map(Endpoint::from), &attributes, link.span.clone())?;
    }
    import.finish()
}
