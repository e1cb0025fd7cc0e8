//! What an `expect` line claims.

use std::fmt;

use dumbnet_topologies::units;

use super::VERBS;
use crate::commands::link::unknown_verb;
use crate::error::{Error, Result};
use crate::quantity::{self, milliseconds};

const FORMS: &str = "reach A B | reach all | unreachable A B | path A B via|avoids|is SWITCH... | tags A B TAG... | \
    hops|paths|loss|rate|rtt A B OP VALUE | discovered switches|hosts|links|probes|mismatches OP N | \
    recovery A B OP TIME after COMMAND | output TEXT from COMMAND | failure COMMAND";

/// Two hosts, as the line names them.
pub(super) type Pair = [String; 2];

#[derive(Debug, PartialEq)]
pub(super) enum Claim {
    ReachAll,
    /// Whether an echo is answered.
    Reach(Pair, bool),
    Path(Pair, Relation, Vec<String>),
    Tags(Pair, Vec<String>),
    Measure(Pair, Measure, Bound),
    Discovered(&'static str, Bound),
    /// How long traffic is lost after a command, in milliseconds.
    Recovery(Pair, Bound, Vec<String>),
    Output(String, Vec<String>),
    Failure(Vec<String>),
}

/// How the paths in use stand to some switches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Relation {
    Via,
    Avoids,
    Is,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Measure {
    Hops,
    Paths,
    /// In percent.
    Loss,
    /// In bits a second.
    Rate,
    /// In milliseconds.
    RoundTrip,
}

/// What a number is compared with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Bound {
    operator: &'static str,
    pub(super) value: f64,
}

impl Bound {
    fn new(operator: &str, value: Result<f64, impl fmt::Display>) -> Result<Bound> {
        // The words spare a shell's user the quotes.
        let spellings = [("<", "under"), ("<=", "at-most"), (">", "over"), (">=", "at-least"), ("=", "==")];
        let found = spellings.into_iter().find(|&(sign, word)| operator == sign || operator == word);
        let refuse = || {
            Error::usage(format!(
                "`{operator}` does not compare: use <, <=, >, >=, =, under, at-most, over or at-least"
            ))
        };
        Ok(Bound { operator: found.ok_or_else(refuse)?.0, value: value.map_err(Error::usage)? })
    }

    pub(super) fn admits(self, number: f64) -> bool {
        match self.operator {
            "<" => number < self.value,
            "<=" => number <= self.value,
            ">" => number > self.value,
            ">=" => number >= self.value,
            _ => number == self.value,
        }
    }
}

pub(super) const COUNTED: [&str; 5] = ["switches", "hosts", "links", "mismatches", "probes"];

impl Claim {
    pub(super) fn parse(words: &[String]) -> Result<Claim> {
        let owned = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect::<Vec<_>>();
        let pair = |a: &str, b: &str| [a.to_owned(), b.to_owned()];
        let whole = |text: &str| quantity::within::<0, { u32::MAX }>(text).map(f64::from);
        let time = |text: &str| units::time(text).map(milliseconds);
        let command = |words: &[&str]| crate::cli::Invocation::parse(&owned(words)).map(|_| owned(words));
        let words = split_operators(words);
        Ok(match words[..] {
            ["reach", "all"] => Claim::ReachAll,
            [verb @ ("reach" | "unreachable"), a, b] => Claim::Reach(pair(a, b), verb == "reach"),
            ["path", a, b, relation @ ("via" | "avoids" | "is"), _, ..] => {
                let relation = match relation {
                    "via" => Relation::Via,
                    "avoids" => Relation::Avoids,
                    _ => Relation::Is,
                };
                Claim::Path(pair(a, b), relation, owned(&words[4..]))
            }
            ["tags", a, b, _, ..] => Claim::Tags(pair(a, b), owned(&words[3..])),
            ["hops", a, b, operator, value] => {
                Claim::Measure(pair(a, b), Measure::Hops, Bound::new(operator, whole(value))?)
            }
            ["paths", a, b, operator, value] => {
                Claim::Measure(pair(a, b), Measure::Paths, Bound::new(operator, whole(value))?)
            }
            ["loss", a, b, operator, value] => {
                Claim::Measure(pair(a, b), Measure::Loss, Bound::new(operator, units::percent(value))?)
            }
            ["rate", a, b, operator, value] => {
                Claim::Measure(pair(a, b), Measure::Rate, Bound::new(operator, quantity::rate(value))?)
            }
            ["rtt", a, b, operator, value] => {
                Claim::Measure(pair(a, b), Measure::RoundTrip, Bound::new(operator, time(value))?)
            }
            ["discovered", what, operator, value] => {
                let what = COUNTED
                    .into_iter()
                    .find(|&known| known == what)
                    .ok_or_else(|| unknown_verb(what, &COUNTED))?;
                Claim::Discovered(what, Bound::new(operator, whole(value))?)
            }
            ["recovery", a, b, operator @ ("<" | "<=" | "under" | "at-most"), value, "after", _, ..] => {
                Claim::Recovery(pair(a, b), Bound::new(operator, time(value))?, command(&words[6..])?)
            }
            ["output", text, "from", _, ..] => Claim::Output(text.to_owned(), command(&words[3..])?),
            ["failure", _, ..] => Claim::Failure(command(&words[1..])?),
            [verb, ..] if !VERBS.contains(&verb) => return Err(unknown_verb(verb, &VERBS)),
            _ => {
                let is_meant = |form: &&str| {
                    words.first().is_none_or(|verb| form.split([' ', '|']).any(|word| word == *verb))
                };
                let forms: Vec<String> =
                    FORMS.split(" | ").filter(is_meant).map(|form| format!("`expect {form}`")).collect();
                return Err(Error::usage(format!("write {}", forms.join(" or "))));
            }
        })
    }
}

/// Lets `<50ms` stand for `< 50ms`, in the one place where a comparison goes.
fn split_operators(words: &[String]) -> Vec<&str> {
    let mut words: Vec<&str> = words.iter().map(String::as_str).collect();
    let place = match words.first() {
        Some(&"discovered") => 2,
        Some(&("output" | "failure")) | None => return words,
        Some(_) => 3,
    };
    if let Some((word, at @ 1..)) =
        words.get(place).and_then(|word| Some((*word, word.find(|c| !"<>=".contains(c))?)))
    {
        words.splice(place..=place, [&word[..at], &word[at..]]);
    }
    words
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Claim> {
        Claim::parse(&line.split(' ').map(str::to_owned).collect::<Vec<_>>())
    }

    #[test]
    fn a_comparison_is_read_in_each_spelling() {
        let expected =
            Claim::Measure(["h1".into(), "h2".into()], Measure::Rate, Bound { operator: ">=", value: 9e6 });
        for line in ["rate h1 h2 >= 9M", "rate h1 h2 >=9", "rate h1 h2 at-least 9000k"] {
            assert_eq!(parse(line).as_ref(), Ok(&expected), "{line}");
        }
    }

    #[test]
    fn a_wrong_line_is_refused_with_its_form() {
        assert_eq!(
            parse("reach h1").unwrap_err().to_string(),
            "write `expect reach A B` or `expect reach all`"
        );
        for line in [
            "raech h1 h2",
            "loss h1 h2 < 200%",
            "rtt h1 h2 < 5",
            "hops h1 h2 ~ 2",
            "recovery h1 h2 < 5ms after lnik s1 s2 down",
        ] {
            assert!(matches!(parse(line), Err(Error::Usage(_))), "{line}");
        }
    }
}
