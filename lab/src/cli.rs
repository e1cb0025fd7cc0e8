//! From words to a command that is ready to run.

use argh::{EarlyExit, SubCommand};
use dumbnet_topologies::nearest;

use crate::commands::COMMANDS;
use crate::console::{self, say};
use crate::error::{Error, Result};
use crate::run_dir::LabName;

/// One of `dumbnet`'s commands: its arguments, and what it does. `commands::COMMANDS` lists them all.
pub(crate) trait Command: SubCommand + 'static {
    /// Refuses what is wrong whatever the lab, so that a script is refused before its lab starts.
    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn run(self, context: &Context) -> Result<()>;
}

/// What the options that all commands share have said.
pub(crate) struct Context {
    lab: Option<LabName>,
}

impl Context {
    /// The lab that the user named, with `--lab` or `DUMBNET_LAB`.
    pub(crate) fn named_lab(&self) -> Result<Option<LabName>> {
        match (&self.lab, std::env::var_os("DUMBNET_LAB").filter(|name| !name.is_empty())) {
            (Some(name), _) => Ok(Some(name.clone())),
            (None, Some(name)) => {
                name.to_string_lossy().parse().map(Some).map_err(|error: Error| error.at("DUMBNET_LAB"))
            }
            (None, None) => Ok(None),
        }
    }

    pub(crate) fn lab_name(&self) -> Result<LabName> {
        Ok(self.named_lab()?.unwrap_or(LabName::unnamed(1)))
    }

    /// Connects to the running lab that the command acts on.
    pub(crate) fn lab(&self) -> Result<crate::lab::Lab> {
        crate::lab::Lab::connect(&self.lab_name()?)
    }
}

/// Where a command stands in the help.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Group {
    Labs,
    Looking,
    Traffic,
    Changes,
    WithoutLab,
    Daemons,
    Hidden,
}

impl Group {
    pub(crate) fn is_at_prompt(self) -> bool {
        !matches!(self, Group::Labs | Group::Daemons | Group::Hidden)
    }
}

const HEADINGS: [(Group, &str); 6] = [
    (Group::Labs, "Labs"),
    (Group::Looking, "Looking at a lab"),
    (Group::Traffic, "Traffic"),
    (Group::Changes, "Faults and changes"),
    (Group::WithoutLab, "Without a lab"),
    (Group::Daemons, "Nodes on their own"),
];

type Action = Box<dyn FnOnce(&Context) -> Result<()>>;

/// A row of the table of commands.
pub(crate) struct Entry {
    pub(crate) name: &'static str,
    pub(crate) group: Group,
    description: &'static str,
    parse: fn(&[&str]) -> Result<Result<Action>, EarlyExit>,
}

pub(crate) const fn entry<C: Command>(group: Group) -> Entry {
    fn parse<C: Command>(words: &[&str]) -> Result<Result<Action>, EarlyExit> {
        let command = C::from_args(&["dumbnet", C::COMMAND.name], words)?;
        Ok(command.check().map(|()| Box::new(|context: &Context| command.run(context)) as Action))
    }
    Entry { name: C::COMMAND.name, group, description: C::COMMAND.description, parse: parse::<C> }
}

impl Entry {
    pub(crate) fn named(name: &str) -> Option<&'static Entry> {
        COMMANDS.iter().find(|entry| entry.name == name)
    }

    fn help(&self) -> String {
        (self.parse)(&["--help"]).err().map(|exit| exit.output).unwrap_or_default()
    }

    /// The command's long options. argh tells them only through the help.
    pub(crate) fn options(&self) -> Vec<String> {
        let help = self.help();
        let names = help
            .lines()
            .filter(|line| line.starts_with("  -"))
            .flat_map(|line| line.split_whitespace().take(2));
        names
            .filter(|word| word.starts_with("--"))
            .map(|word| word.trim_end_matches(',').to_owned())
            .collect()
    }

    fn explain(&self, complaint: &str) -> Error {
        let complaint = complaint.split_whitespace().collect::<Vec<_>>().join(" ");
        let options = self.options();
        let unknown = complaint.strip_prefix("Unrecognized argument: ").filter(|word| word.starts_with('-'));
        let near = unknown.map(|word| nearest(word, options.iter().map(String::as_str)));
        let habit = unknown.filter(|_| self.group == Group::Labs).and_then(crate::prompt::instead_of_option);
        let advice = match (habit, near.as_deref()) {
            (Some(advice), _) => advice.to_owned(),
            (_, Some([option, ..])) => format!("did you mean {option}?"),
            _ => format!("`dumbnet help {}` shows its usage", self.name),
        };
        Error::usage(format!("{}: {}; {advice}", self.name, complaint.trim_end_matches('.')))
    }
}

/// A command line that has been understood.
pub(crate) struct Invocation {
    context: Context,
    action: Action,
}

impl Invocation {
    /// Reads the words after the program's name.
    pub(crate) fn parse(words: &[String]) -> Result<Invocation> {
        let (lab, words) = normalise(words)?;
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let print = |text: String| -> Action {
            Box::new(move |_| {
                console::line(text.trim_end());
                Ok(())
            })
        };
        let action = match words.as_slice() {
            [] => return Err(Error::usage(format!("name a command\n\n{}", overview()))),
            ["help" | "--help"] => print(overview()),
            ["--version" | "-V" | "version"] => print(format!("dumbnet {}", env!("CARGO_PKG_VERSION"))),
            ["help" | "--help", name, ..] => print(find(name)?.help()),
            [name, rest @ ..] => {
                let entry = find(name)?;
                match (entry.parse)(rest) {
                    Ok(action) => action?,
                    Err(EarlyExit { output, status: Ok(()) }) => print(output),
                    Err(EarlyExit { output, status: Err(()) }) => return Err(entry.explain(&output)),
                }
            }
        };
        Ok(Invocation { context: Context { lab }, action })
    }

    pub(crate) fn run(self) -> Result<()> {
        (self.action)(&self.context)
    }
}

fn find(name: &str) -> Result<&'static Entry> {
    Entry::named(name).ok_or_else(|| {
        let names = COMMANDS.iter().filter(|entry| entry.group != Group::Hidden).map(|entry| entry.name);
        match nearest(name, names).first() {
            Some(near) => Error::usage(format!("there is no command {name:?}; did you mean {near}?")),
            None => Error::usage(format!("there is no command {name:?}; `dumbnet help` lists them")),
        }
    })
}

/// Takes out `--lab`, and respells for argh what it lacks: `--key=value`, `-h`, `--json` before the command,
/// and the second optional word of `topo convert IN OUT`.
fn normalise(words: &[String]) -> Result<(Option<LabName>, Vec<String>)> {
    let (mut lab, mut is_json_first, mut kept) = (None, false, Vec::<String>::new());
    let mut words = words.iter().map(String::as_str);
    while let Some(word) = words.next() {
        let (key, value) = match word.split_once('=') {
            Some((key, value)) if key.starts_with("--") => (key, Some(value)),
            _ => (word, None),
        };
        // After `exec HOST` the words are another program's, with or without the `--`.
        let starts_program = kept.len() == 2 && kept[0] == "exec" && !word.starts_with('-');
        if word == "--" || starts_program {
            kept.push("--".to_owned());
            kept.extend(starts_program.then_some(word).into_iter().chain(words).map(str::to_owned));
            break;
        }
        match key {
            "--lab" => {
                let name =
                    value.or_else(|| words.next()).ok_or(Error::usage("--lab needs the lab's name"))?;
                lab = Some(name.parse()?);
            }
            "--json" if kept.is_empty() => is_json_first = true,
            "-h" => kept.push("--help".to_owned()),
            _ => kept.extend([key].into_iter().chain(value).map(str::to_owned)),
        }
    }
    if let [topo, convert, _, output, ..] = &kept[..]
        && [topo, convert] == ["topo", "convert"]
        && !kept[2].starts_with('-')
        && (output == "-" || !output.starts_with('-'))
    {
        kept.insert(3, "-o".to_owned());
    }
    if is_json_first && !kept.is_empty() {
        kept.push("--json".to_owned());
    }
    Ok((lab, kept))
}

/// Prints the commands that the prompt takes.
pub(crate) fn print_prompt_commands() {
    say!("{}", listing(Group::is_at_prompt).trim_start());
}

fn listing(is_listed: impl Fn(Group) -> bool) -> String {
    let mut text = String::new();
    for (group, heading) in HEADINGS.into_iter().filter(|&(group, _)| is_listed(group)) {
        text += &format!("\n{heading}:\n");
        for entry in COMMANDS.iter().filter(|entry| entry.group == group) {
            let summary = entry.description.split(". ").next().unwrap_or_default().lines().next();
            text += &format!("  {:<12}{}\n", entry.name, summary.unwrap_or_default().trim_end_matches('.'));
        }
    }
    text
}

fn overview() -> String {
    format!(
        "DumbNet: a data-centre network of stateless switches, on one laptop.\n\n\
         Usage: dumbnet [--lab NAME] COMMAND [ARGUMENTS]\n{}\n\
         Start with `dumbnet run`. `dumbnet help COMMAND` tells more.\n\
         Commands act on the lab named by --lab, else $DUMBNET_LAB, else \"default\".\n",
        listing(|_| true)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split_whitespace().map(str::to_owned).collect()
    }

    fn complaint(line: &str) -> String {
        match Invocation::parse(&words(line)) {
            Err(Error::Usage(message)) => message,
            _ => panic!("{line:?} was not refused"),
        }
    }

    #[test]
    fn the_lab_is_named_anywhere_before_another_programs_words() {
        for line in [
            "--lab x exec h1 -- ls --lab=y -h",
            "exec h1 --lab=x ls --lab=y -h",
            "exec --lab x h1 ls --lab=y -h",
        ] {
            let expected = (Some("x".parse().unwrap()), words("exec h1 -- ls --lab=y -h"));
            assert_eq!(normalise(&words(line)).unwrap(), expected, "{line}");
        }
    }

    #[test]
    fn an_option_takes_its_value_after_an_equals_sign_too() {
        assert_eq!(normalise(&words("--json up --link=bw=10")).unwrap().1, words("up --link bw=10 --json"));
    }

    #[test]
    fn a_slip_in_a_command_or_an_option_gets_a_suggestion() {
        assert!(complaint("pingal").ends_with("did you mean pingall?"));
        assert!(complaint("up --controlers 2").ends_with("did you mean --controllers?"));
        assert!(complaint("ping h1").contains("dumbnet help ping"));
    }

    #[test]
    fn one_of_mininets_options_gets_what_to_do_instead() {
        assert!(complaint("run --test pingall").contains("-c pingall"));
        assert!(complaint("up --topo single,3 --controller=remote").contains("--controllers N"));
    }

    #[test]
    fn every_command_has_its_own_name_and_a_help() {
        for entry in COMMANDS {
            assert_eq!(COMMANDS.iter().filter(|other| other.name == entry.name).count(), 1);
            assert!(entry.help().starts_with(&format!("Usage: dumbnet {}", entry.name)));
        }
    }
}
