//! `scripts`: scripts, and through them every command's arguments. Nothing is run.

use dumbnet_lab::fuzzing::read_script;

use crate::{MIB, Target, files_in, stored};

/// Lab scripts and the lines of the prompt.
pub const SCRIPTS: Target = Target { name: "scripts", seeds, quick_runs: 3000, max_memory: 8 * MIB, check };

/// The lessons' scripts, and each line of the stored one by itself.
fn seeds() -> Vec<Vec<u8>> {
    let lessons = files_in("docs/lessons").into_iter().filter(|(name, _)| name.ends_with(".dumbnet"));
    lessons.map(|(_, bytes)| bytes).chain(stored("everything.dumbnet").lines().map(Vec::from)).collect()
}

fn check(bytes: &[u8]) {
    match read_script(bytes) {
        // A line means the same by itself, as at the prompt, as it does among others.
        Ok(steps) => {
            for (text, meaning) in steps {
                let alone = read_script(format!("# alone\n{text}").as_bytes());
                assert_eq!(alone, Ok(vec![(text, meaning)]));
            }
        }
        Err(message) => {
            assert!(message.starts_with("script"), "{message:?} does not say where");
            assert!(!message.contains(|c: char| c.is_control() && !"\n\t".contains(c)), "{message:?}");
        }
    }
}
