//! Topologies made from a name and a few numbers, such as `tree,depth=2,fanout=3`.

mod datacenter;
mod jellyfish;
mod mininet;

use crate::draft::{Draft, DraftLink, DraftNode, Role, check_count};
use crate::suggest::{choose_from, count, nearest};
use crate::{Error, limits, units};

pub(crate) struct Generator {
    name: &'static str,
    parameters: &'static [Parameter],
    make: fn(&mut Fabric, &[usize]) -> Result<(), Error>,
}

struct Parameter {
    name: &'static str,
    default: Option<usize>,
    least: usize,
}

const fn optional(name: &'static str, default: usize, least: usize) -> Parameter {
    Parameter { name, default: Some(default), least }
}

const fn required(name: &'static str, least: usize) -> Parameter {
    Parameter { name, default: None, least }
}

#[rustfmt::skip]
const GENERATORS: &[Generator] = &[
    Generator { name: "minimal", parameters: &[], make: |f, _| mininet::single(f, 2) },
    Generator { name: "single", parameters: &[optional("k", 2, 1)], make: |f, a| mininet::single(f, a[0]) },
    Generator { name: "reversed", parameters: &[optional("k", 2, 1)], make: |f, a| mininet::reversed(f, a[0]) },
    Generator {
        name: "linear",
        parameters: &[optional("k", 2, 1), optional("n", 1, 1)],
        make: |f, a| mininet::linear(f, a[0], a[1]),
    },
    Generator {
        name: "tree",
        parameters: &[optional("depth", 1, 1), optional("fanout", 2, 1)],
        make: |f, a| mininet::tree(f, a[0], a[1]),
    },
    Generator {
        name: "torus",
        parameters: &[required("x", 3), required("y", 3), optional("n", 1, 1)],
        make: |f, a| mininet::torus(f, a[0], a[1], a[2]),
    },
    Generator { name: "testbed", parameters: &[], make: |f, _| datacenter::testbed(f) },
    Generator {
        name: "leafspine",
        parameters: &[optional("spines", 2, 1), optional("leaves", 2, 1), optional("hosts_per_leaf", 1, 1)],
        make: |f, a| datacenter::leaf_spine(f, a[0], a[1], |_| a[2]),
    },
    Generator { name: "fattree", parameters: &[optional("k", 4, 2)], make: |f, a| datacenter::fat_tree(f, a[0]) },
    Generator {
        name: "cube",
        parameters: &[optional("x", 2, 1), optional("y", 2, 1), optional("z", 2, 1)],
        make: |f, a| datacenter::cube(f, [a[0], a[1], a[2]]),
    },
    Generator { name: "facebook", parameters: &[optional("m", 4, 2)], make: |f, a| datacenter::facebook(f, a[0]) },
    Generator {
        name: "jellyfish",
        parameters: &[optional("n", 10, 2), optional("degree", 3, 1)],
        make: |f, a| jellyfish::jellyfish(f, a[0], a[1]),
    },
];

/// The generator that `spec` starts with.
pub(crate) fn find(spec: &str) -> Option<&'static Generator> {
    let name = spec.split(',').next()?.trim();
    GENERATORS.iter().find(|generator| generator.name.eq_ignore_ascii_case(name))
}

pub(crate) fn usages() -> Vec<String> {
    GENERATORS.iter().map(Generator::usage).collect()
}

pub(crate) fn nearest_usage(name: &str) -> Option<String> {
    find(nearest(name, GENERATORS.iter().map(|generator| generator.name)).first()?).map(Generator::usage)
}

impl Generator {
    pub(crate) fn generate(&self, spec: &str, seed: u64) -> Result<Draft, Error> {
        let mut fabric = Fabric { draft: Draft::default(), switches: 0, hosts: 0, seed };
        (self.make)(&mut fabric, &self.arguments(spec)?)?;
        Ok(fabric.draft)
    }

    fn usage(&self) -> String {
        let words: Vec<_> =
            std::iter::once(self.name).chain(self.parameters.iter().map(|p| p.name)).collect();
        words.join(",")
    }

    /// Reads arguments by position and by name, as Mininet does.
    fn arguments(&self, spec: &str) -> Result<Vec<usize>, Error> {
        let refuse = |message: String| Error::new(message).help(format!("write `{}`", self.usage()));
        let names: Vec<_> = self.parameters.iter().map(|parameter| parameter.name).collect();
        let mut given = vec![None; names.len()];
        let mut positions = 0..names.len();
        for argument in spec.trim_end_matches([',', ' ']).split(',').skip(1) {
            let (index, value) = match argument.split_once('=') {
                Some((key, value)) if !names.is_empty() => {
                    let key = key.trim();
                    let index =
                        names.iter().position(|name| name.eq_ignore_ascii_case(key)).ok_or_else(|| {
                            Error::new(format!("`{}` has no argument `{key}`", self.name))
                                .help(choose_from(key, &names))
                        })?;
                    (index, value)
                }
                _ => {
                    let too_many =
                        || refuse(format!("`{}` takes {}", self.name, count(names.len(), "argument")));
                    (positions.next().ok_or_else(too_many)?, argument)
                }
            };
            let Parameter { name, least, .. } = self.parameters[index];
            let number = units::whole(value, &format!("`{name}`"), least, limits::SWITCHES)?;
            if given[index].replace(number).is_some() {
                return Err(refuse(format!("`{name}` is given twice")));
            }
        }
        let complete = self.parameters.iter().zip(given).map(|(parameter, given)| {
            given.or(parameter.default).ok_or_else(|| refuse(format!("`{}` is missing", parameter.name)))
        });
        complete.collect()
    }
}

/// A draft being generated. Every step checks the limits, so a huge request stops early.
struct Fabric {
    draft: Draft,
    switches: usize,
    hosts: usize,
    seed: u64,
}

impl Fabric {
    fn named_switch(&mut self, name: String) -> Result<usize, Error> {
        self.switches += 1;
        check_count(self.switches, limits::SWITCHES, "switches")?;
        self.draft.add_node(DraftNode::new(name, Role::Switch))
    }

    /// Adds the next of `s1`, `s2` and so on.
    fn switch(&mut self) -> Result<usize, Error> {
        self.named_switch(format!("s{}", self.switches + 1))
    }

    /// Adds switches with labels such as `spine 1`.
    fn tier(&mut self, role: &str, size: usize) -> Result<Vec<usize>, Error> {
        let add = |number| {
            let switch = self.switch()?;
            self.draft.nodes[switch].label = Some(format!("{role} {number}"));
            Ok(switch)
        };
        (1..=size).map(add).collect()
    }

    fn named_host(&mut self, name: String) -> Result<usize, Error> {
        self.hosts += 1;
        check_count(self.hosts, limits::HOSTS, "hosts")?;
        self.draft.add_node(DraftNode::new(name, Role::Host))
    }

    /// Adds the next of `h1`, `h2` and so on.
    fn host(&mut self) -> Result<usize, Error> {
        self.named_host(format!("h{}", self.hosts + 1))
    }

    fn hosts_on(&mut self, switch: usize, hosts: usize) -> Result<(), Error> {
        (0..hosts).try_for_each(|_| self.host().and_then(|host| self.link(host, switch)))
    }

    fn link(&mut self, a: usize, b: usize) -> Result<(), Error> {
        self.draft.add_link(DraftLink::between(a, b))
    }

    /// Cables every one of `lower` to every one of `upper`.
    fn link_all(&mut self, lower: &[usize], upper: &[usize]) -> Result<(), Error> {
        lower.iter().try_for_each(|&a| upper.iter().try_for_each(|&b| self.link(a, b)))
    }
}
