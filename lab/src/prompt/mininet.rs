//! Habits from Mininet, and the usual programs asked of an embedded host, as `dumbnet`'s own commands.

use super::line::split;
use crate::error::{Error, Result};

/// The command and arguments that do what Mininet's `word` does, where the spelling differs.
pub(super) fn respell(word: &str, arguments: &str) -> Result<Option<(&'static str, String)>> {
    let refuse = |advice: &str| Err(Error::usage(format!("there is no `{word}` here: {advice}")));
    Ok(Some(match word {
        "switch" => ("node", arguments.to_owned()),
        "intfs" | "ports" => ("net", arguments.to_owned()),
        "pingallfull" => ("pingall", arguments.to_owned()),
        "pingpair" | "pingpairfull" => ("pingall", format!("--first 2 {arguments}")),
        "iperfudp" if arguments.is_empty() => ("iperf", "--udp --bitrate 10M".to_owned()),
        "iperfudp" => ("iperf", format!("--udp --bitrate {arguments}")),
        "py" | "px" => return refuse("script a lab from any language with `dumbnet COMMAND --json`"),
        "dpctl" => {
            return refuse(
                "switches have no tables. `stats` shows their counters, and `paths A B` the routes",
            );
        }
        "xterm" | "gterm" | "x" => {
            return refuse(
                "type a TAP host's name for a shell in it, or run `dumbnet exec HOST` in another terminal",
            );
        }
        _ => return Ok(None),
    }))
}

/// What to do in place of one of `mn`'s options.
pub(crate) fn instead_of_option(option: &str) -> Option<&'static str> {
    Some(match option {
        "--custom" => "no Python is run: name the file in place of a topology to see how to export it",
        "--test" => "write `-c pingall` or `-c iperf`",
        "--pre" | "--post" => "put the commands in a file, and give it to --script",
        "--mac" | "--arp" => "leave it out: addresses are always in order, and ARP never crosses the fabric",
        "--switch" => "leave it out: there is one kind of switch",
        "--controller" => {
            "leave it out: the first host is the controller, or the first N with --controllers N"
        }
        "--clean" => "leave it out: a lab leaves nothing behind",
        "-x" | "--xterms" => "give --hosts tap, and run `dumbnet exec HOST` in another terminal",
        _ => return None,
    })
}

/// One option of a usual program: its letter, our name for it, and whether it takes a value.
type Flag = (char, &'static str, bool);

const PING: [Flag; 8] = [
    ('c', "--count", true),
    ('i', "--interval", true),
    ('s', "--size", true),
    ('W', "--timeout", true),
    ('w', "--timeout", true),
    ('q', "--quiet", false),
    ('n', "", false),
    ('4', "", false),
];

const IPERF: [Flag; 8] = [
    ('c', "", true),
    ('t', "--time", true),
    ('b', "--bitrate", true),
    ('P', "--parallel", true),
    ('l', "--length", true),
    ('u', "--udp", false),
    ('R', "--reverse", false),
    ('J', "--json", false),
];

/// The words of the `dumbnet` command that stands in for `command` on an embedded host.
pub(super) fn on_embedded_host(host: &str, command: &str) -> Result<Vec<String>> {
    let words = split(command)?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    let stand_in = match words.as_slice() {
        ["iperf" | "iperf3", rest @ ..] if rest.contains(&"-s") => {
            Some(vec!["dump".to_owned(), host.to_owned()])
        }
        ["ping", rest @ ..] => translate("ping", host, rest, &PING).map(|mut words| {
            if !words.iter().any(|word| word == "--count") {
                words.extend(["--count", "4"].map(str::to_owned));
            }
            words
        }),
        ["iperf" | "iperf3", rest @ ..] => translate("iperf", host, rest, &IPERF),
        ["traceroute" | "tracepath", rest @ ..] => translate("trace", host, rest, &[('n', "", false)]),
        ["ifconfig", ..] | ["ip", "a" | "addr" | "address", ..] => {
            Some(vec!["dump".to_owned(), host.to_owned()])
        }
        _ => None,
    };
    stand_in.ok_or_else(|| {
        Error::usage(format!(
            "{}. It does have `ping [-c N] [-i S] [-s N] [-W S] HOST`, `iperf3 -c HOST [-t S] [-u] [-b RATE] [-R] [-P N]`, \
             `traceroute HOST` and `ifconfig`",
            crate::commands::runs_no_programs(host)
        ))
    })
}

/// Reads options as getopt does, so `-c1`, `-c 1` and `-qc1` all work. None for one that we lack.
fn translate(name: &str, host: &str, arguments: &[&str], flags: &[Flag]) -> Option<Vec<String>> {
    let mut words = vec![name, host];
    let mut arguments = arguments.iter().copied();
    while let Some(argument) = arguments.next() {
        let Some(mut letters) = argument.strip_prefix('-').map(str::chars) else {
            words.push(argument);
            continue;
        };
        while let Some(letter) = letters.next() {
            let &(_, ours, takes_value) = flags.iter().find(|flag| flag.0 == letter)?;
            words.extend(Some(ours).filter(|ours| !ours.is_empty()));
            if takes_value {
                words.push(
                    Some(letters.as_str()).filter(|value| !value.is_empty()).or_else(|| arguments.next())?,
                );
                break;
            }
        }
    }
    Some(words.into_iter().map(str::to_owned).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stand_in(command: &str) -> String {
        on_embedded_host("h1", command).map_or_else(|error| error.to_string(), |words| words.join(" "))
    }

    #[test]
    fn the_usual_programs_have_stand_ins() {
        assert_eq!(stand_in("ping -qc1 -W 2 h2"), "ping h1 --quiet --count 1 --timeout 2 h2");
        assert_eq!(stand_in("ping 10.0.0.2"), "ping h1 10.0.0.2 --count 4");
        assert_eq!(stand_in("iperf3 -c h2 -u -b10M"), "iperf h1 h2 --udp --bitrate 10M");
    }

    #[test]
    fn any_other_program_points_to_tap_hosts() {
        for command in ["python3 -m http.server", "ping -f h2", "ping -c", ""] {
            assert!(stand_in(command).contains("--hosts tap"), "{command}");
        }
    }
}
