//! Each lesson's checking script passes, run as its first line says.

use std::os::unix::fs::symlink;
use std::path::Path;

use crate::harness::{DUMBNET, Sandbox, in_checkout, require};

/// The folder of this build, which stands in for the pages' target/release.
fn built() -> &'static Path {
    Path::new(DUMBNET).parent().unwrap()
}

fn passes(lesson: &str) {
    let script = std::fs::read_to_string(in_checkout(&format!("docs/lessons/{lesson}.dumbnet"))).unwrap();
    let line = script.lines().next().and_then(|line| line.strip_prefix("# dumbnet ")).unwrap();
    let page = std::fs::read_to_string(in_checkout(&format!("docs/lessons/{lesson}.md"))).unwrap();
    assert!(page.contains(line), "the page does not give the command `dumbnet {line}`");
    let sandbox = Sandbox::new();
    symlink(in_checkout("docs"), sandbox.path("docs")).unwrap();
    std::fs::create_dir(sandbox.path("target")).unwrap();
    symlink(built(), sandbox.path("target/release")).unwrap();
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

#[test]
fn residue_labels() {
    passes("5-residue-labels");
}

#[test]
fn your_own_routing_function() {
    require!(built().join("examples/routing").exists(), "the example: cargo build --example routing");
    passes("6-routing");
}
