//! What `paths` says of how each path is written.

use dumbnet_hostd::agent::{Encoding, PathReport};
use dumbnet_stack::wire::Header;
use serde::Serialize;

use crate::console::{Table, say};
use crate::names::Names;

/// A path's header. Labels are text, because they can be longer than any JSON reader's numbers.
#[derive(Serialize)]
pub(super) struct Written {
    encoding: Encoding,
    /// Between the EtherType and the payload.
    header_bytes: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    emergency_label: Option<String>,
    /// Under RDN, the ways out whose failure loses a frame.
    #[serde(skip_serializing_if = "Option::is_none")]
    unprotected: Option<Vec<String>>,
}

impl Written {
    pub(super) fn of(report: &PathReport, names: &Names) -> Written {
        let unprotected =
            report.unprotected.iter().map(|end| format!("{}:{}", names.switch(end.switch), end.port));
        Written {
            encoding: report.encoding,
            header_bytes: report.header_bytes.saturating_sub(Header::MIN_LEN),
            label: report.labels.first().cloned(),
            emergency_label: report.labels.get(1).cloned(),
            unprotected: (report.encoding == Encoding::Rdn).then(|| unprotected.collect()),
        }
    }
}

/// A table of each path's labels, in a lab whose encoding has any.
pub(super) fn print<'a>(encoding: Encoding, paths: impl Iterator<Item = (String, &'a Written)>) {
    let label = |written: &Written| written.label.clone().unwrap_or("none: travels as tags".to_owned());
    match encoding {
        Encoding::KeyFlow | Encoding::KeySet => {
            let mut table = Table::new(["switches", "header bytes", "label"]);
            paths.for_each(|(switches, it)| table.row([&switches, &it.header_bytes, &label(it)]));
            say!("");
            table.print();
        }
        Encoding::Rdn => {
            let mut table = Table::new(["switches", "primary label", "emergency label", "unprotected"]);
            for (switches, it) in paths {
                let unprotected = it.unprotected.as_ref().map_or("all".to_owned(), |ends| ends.join(" "));
                table.row([
                    &switches,
                    &label(it),
                    &it.emergency_label.as_deref().unwrap_or(""),
                    &unprotected,
                ]);
            }
            say!("");
            table.print();
        }
        _ => {}
    }
}
