//! The stored requests and script lines of tests/formats are still understood. None is obeyed here.

use dumbnet_fuzz::stored;
use dumbnet_lab::fuzzing::{read_script, reread_launcher_request};
use dumbnet_stack::node::Command;
use serde::Deserialize;
use serde_json::{Value, json};

#[test]
fn every_stored_request_keeps_the_meaning_of_its_fields() {
    for line in stored("requests.jsonl").lines() {
        let request: Value = serde_json::from_str(line).unwrap();
        let understood = Command::deserialize(&request)
            .map(|command| json!(command))
            .or_else(|_| dumbnet_hostd::operator::Request::deserialize(&request).map(|it| json!(it)));
        let understood = understood.ok().or_else(|| reread_launcher_request(&request)).expect(line);
        for (field, value) in request.as_object().unwrap() {
            assert_eq!(&understood[field], value, "{line}");
        }
    }
}

#[test]
fn every_line_of_the_stored_script_is_still_a_command() {
    let script = stored("everything.dumbnet");
    let lines = read_script(script.as_bytes()).unwrap();
    assert_eq!(lines.len(), script.lines().count() - 1);
    // Any unknown first word is taken for a host.
    assert_eq!(lines.iter().filter(|(_, meaning)| meaning.contains("OnHost")).count(), 1);
}
