//! A picture of a topology: circles for switches and squares for hosts, as in the DumbNet paper.

use std::fmt::{Formatter, Result};

use super::xml_escaped;
use crate::layout::{Layout, Point};
use crate::{Node, Topology};

const STYLE: &str = "path{fill:none;stroke:#8a97a8;stroke-width:1.3}circle{fill:#2563c9}\
    .host{fill:#5b6878}.controller{fill:#d97a06}\
    text{font:12px sans-serif;fill:#1c2530;text-anchor:middle;paint-order:stroke;stroke:#fff;stroke-width:3}\
    .small{font-size:10px}.upright{text-anchor:end}";

pub(super) fn svg(f: &mut Formatter, topology: &Topology) -> Result {
    let layout = Layout::new(topology);
    let Point { x: width, y: height } = layout.size;
    writeln!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}">"#)?;
    writeln!(f, r##"<style>{STYLE}</style><rect width="{width}" height="{height}" fill="#fff"/>"##)?;
    for (link, &bow) in topology.links.iter().zip(&layout.bows) {
        let (a, b) = (layout.of(link.a.node), layout.of(link.b.node));
        let curve = if link.a.node == link.b.node {
            format!("c{0},{1} {0},{bow} 0,0", 2.0 * bow, -bow)
        } else {
            let along = (b - a).unit();
            let control = ((a + b) * 0.5 + Point::new(along.y, -along.x) * (2.0 * bow)).rounded();
            format!("Q{},{} {},{}", control.x, control.y, b.x, b.y)
        };
        let [from, to] = [link.a, link.b].map(|end| format!("{}:{}", topology.name(end.node), end.port));
        let title = xml_escaped(format!("{from} {to} {}", link.settings).trim());
        writeln!(f, r#"<path d="M{},{}{curve}"><title>{title}</title></path>"#, a.x, a.y)?;
    }
    for node in topology.nodes() {
        let (Point { x, y }, name) = (layout.of(node), xml_escaped(topology.name(node)));
        write!(f, r#"<g transform="translate({x},{y})">"#)?;
        match node {
            Node::Switch(index) => {
                let title = topology.switches[index].label.as_deref().map_or(name.clone(), xml_escaped);
                write!(f, r#"<title>{title}</title><circle r="11"/><text y="-16">{name}</text>"#)?;
            }
            Node::Host(index) => {
                let host = &topology.hosts[index];
                let class = if host.controller { "controller" } else { "host" };
                let text = match layout.upright_names {
                    true => r#"class="small upright" transform="rotate(-90)" x="-9" y="3.5""#,
                    false => r#"class="small" y="18""#,
                };
                write!(
                    f,
                    r#"<title>{}</title><rect class="{class}" x="-5" y="-5" width="10" height="10"/>"#,
                    host.ip
                )?;
                write!(f, "<text {text}>{name}</text>")?;
            }
        }
        writeln!(f, "</g>")?;
    }
    writeln!(f, "</svg>")
}
