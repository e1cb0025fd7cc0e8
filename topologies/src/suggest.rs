//! Offers the names nearest to a mistyped one, and words lists for messages.

use crate::limits;

/// Up to three of the candidates that are nearest to `name`, or none if all are far off.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Vec<&'a str> {
    // Edit distance is quadratic, so only the start of a long name counts.
    let fold = |text: &str| text.chars().take(limits::NAME_LENGTH).collect::<String>().to_lowercase();
    let name = fold(name);
    let mut best = (name.chars().count() / 3).max(1);
    let mut found = Vec::new();
    for candidate in candidates {
        let folded = fold(candidate);
        let distance = if name.len() >= 3 && folded != name && folded.starts_with(&name) {
            1
        } else if folded.len().abs_diff(name.len()) > 2 * best {
            continue;
        } else {
            strsim::osa_distance(&name, &folded)
        };
        if distance < best {
            best = distance;
            found.clear();
        }
        if distance == best && found.len() < 3 {
            found.push(candidate);
        }
    }
    found
}

/// "did you mean `a` or `b`?", if any candidate is near to `name`.
pub fn did_you_mean<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let names = nearest(name, candidates);
    (!names.is_empty()).then(|| format!("did you mean {}?", alternatives(&names)))
}

/// The nearest of a few fixed words, or else all of them.
pub fn choose_from(word: &str, choices: &[&str]) -> String {
    did_you_mean(word, choices.iter().copied()).unwrap_or_else(|| format!("use {}", alternatives(choices)))
}

fn alternatives(words: &[&str]) -> String {
    let quoted: Vec<_> = words.iter().map(|word| format!("`{word}`")).collect();
    match quoted.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => quoted.concat(),
    }
}

/// "a, b, c, d, e and 7 more".
pub fn some_of(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 5;
    let first = names.iter().take(SHOWN).map(AsRef::as_ref).collect::<Vec<_>>().join(", ");
    if names.len() > SHOWN { format!("{first} and {} more", names.len() - SHOWN) } else { first }
}

/// "1 switch", "2 switches".
pub fn count(number: usize, noun: &str) -> String {
    let ending = match number {
        1 => "",
        _ if noun.ends_with("ch") || noun.ends_with("ss") => "es",
        _ => "s",
    };
    format!("{number} {noun}{ending}")
}
