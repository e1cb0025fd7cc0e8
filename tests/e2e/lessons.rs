//! Each lesson's checking script passes, run as its first line says.

use crate::harness::{Sandbox, in_checkout};

fn passes(lesson: &str) {
    let script = std::fs::read_to_string(in_checkout(&format!("docs/lessons/{lesson}.dumbnet"))).unwrap();
    let line = script.lines().next().and_then(|line| line.strip_prefix("# dumbnet ")).unwrap();
    let page = std::fs::read_to_string(in_checkout(&format!("docs/lessons/{lesson}.md"))).unwrap();
    assert!(page.contains(line), "the page does not give the command `dumbnet {line}`");
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(in_checkout("docs"), sandbox.path("docs")).unwrap();
    let out = sandbox.ok(line);
    assert_eq!(
        out.lines().filter(|line| line.starts_with("ok ")).count(),
        script.matches("\nexpect ").count(),
        "{out}"
    );
}

#[test]
fn tags_by_hand() {
    passes("1-tags");
}

#[test]
fn discovery() {
    passes("2-discovery");
}

#[test]
fn failure() {
    passes("3-failure");
}

#[test]
fn load_balancing() {
    passes("4-load-balancing");
}
