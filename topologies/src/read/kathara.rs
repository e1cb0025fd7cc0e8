//! The `lab.conf` of Kathará and Netkit, which puts machines' interfaces in collision domains.

use std::collections::HashMap;

use super::cursor::{check_values, lines};
use crate::draft::{Draft, Role};
use crate::error::Span;
use crate::import::{Attribute, Endpoint, Import, Naming, looks_like_router};
use crate::suggest::{count, some_of};
use crate::{Error, units};

const HELP: &str = r#"write `pc1[0]="A"` to put interface 0 of `pc1` in the collision domain `A`"#;

pub(super) fn read(text: &str) -> Result<Draft, Error> {
    let mut lab = Lab { import: Import::new(Naming::ById), domains: Vec::new(), index: HashMap::new() };
    lab.import.refuse_reused_ports();
    let statements = lines(text).filter(|(line, _)| !line.is_empty() && !line.starts_with('#'));
    // Netkit's files were read by a shell, so a description may run over several lines.
    let mut in_description = false;
    for (number, (line, span)) in statements.enumerate() {
        let has_odd_quotes = line.matches('"').count() % 2 == 1;
        let key = line.split_once('=').map_or(String::new(), |(key, _)| key.to_lowercase());
        let is_description = key.starts_with("lab_") && !key.contains('[');
        if is_description || in_description && !line.contains("]=") {
            in_description = has_odd_quotes != (in_description && !is_description);
        } else {
            in_description = false;
            check_values(number).and_then(|()| lab.line(line, &span)).map_err(|error| error.at(span))?;
        }
    }
    lab.finish()
}

struct Lab<'a> {
    import: Import,
    /// Each collision domain's name and interfaces, in the order written.
    domains: Vec<(&'a str, Vec<(Endpoint, Span)>)>,
    index: HashMap<&'a str, usize>,
}

impl<'a> Lab<'a> {
    fn line(&mut self, line: &'a str, span: &Span) -> Result<(), Error> {
        let malformed = || Error::new("this is not a line of a Kathará lab.conf").help(HELP);
        let (target, value) = line.split_once('=').ok_or_else(malformed)?;
        let value = unquote(value);
        let Some((machine, option)) = target.split_once('[') else {
            if !target.trim().eq_ignore_ascii_case("machines") {
                return Err(malformed());
            }
            return value.split_whitespace().try_for_each(|name| self.machine(name, span).map(drop));
        };
        let option = option.trim().strip_suffix(']').ok_or_else(malformed)?.trim();
        let node = self.machine(machine, span)?;
        if !option.starts_with(|c: char| c.is_ascii_digit() || c == '-') {
            self.import.ignore(&[Attribute::new(option, value)]);
            return Ok(());
        }
        // Interfaces count from 0 and ports from 1.
        let port = units::whole(option, "an interface", 0_u8, crate::limits::PORTS - 1)? + 1;
        // A MAC address may follow the domain's name.
        let domain = value.split('/').next().unwrap_or_default().trim();
        if domain.is_empty() || domain.contains([' ', '"', '“']) {
            return Err(Error::new(format!("`{domain}` is not the name of a collision domain")).help(HELP));
        }
        let index = *self.index.entry(domain).or_insert(self.domains.len());
        if index == self.domains.len() {
            self.domains.push((domain, Vec::new()));
        }
        self.domains[index].1.push((Endpoint::new(node, Some(&port.to_string())), span.clone()));
        Ok(())
    }

    fn machine(&mut self, name: &str, span: &Span) -> Result<usize, Error> {
        let (node, _) = self.import.mention(name, span.clone())?;
        self.import.guess_role(node, if looks_like_router(name) { Role::Switch } else { Role::Host });
        Ok(node)
    }

    fn finish(mut self) -> Result<Draft, Error> {
        let (mut shared, mut lonely) = (Vec::new(), Vec::new());
        for (name, interfaces) in self.domains {
            match &interfaces[..] {
                [] | [_] => lonely.push(name),
                [(a, _), (b, span)] => self.import.link([a.clone(), b.clone()], &[], span.clone())?,
                [(_, span), ..] => {
                    shared.push(name);
                    let switch = self.import.add_unlisted(name, Role::Switch, span.clone())?;
                    for (end, span) in interfaces {
                        self.import.link([end, switch.into()], &[], span)?;
                    }
                }
            }
        }
        if !shared.is_empty() {
            self.import.note(&format!(
                "each collision domain of three or more became a switch: {}",
                some_of(&shared)
            ));
        }
        if !lonely.is_empty() {
            let domains = count(lonely.len(), "collision domain");
            self.import.note(&format!("ignored {domains} with one machine: {}", some_of(&lonely)));
        }
        self.import.finish()
    }
}

/// A value without its quotes, or the comment after it.
fn unquote(value: &str) -> &str {
    let value = value.trim();
    match value.chars().next() {
        Some(quote @ ('"' | '\'')) => value[1..].split(quote).next(),
        _ => value.split('#').next(),
    }
    .unwrap_or_default()
    .trim()
}
