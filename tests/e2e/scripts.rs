//! Scripts, their `expect` lines and their reports.

use std::io::Write;

use serde_json::Value;

use crate::harness::{Lab, Sandbox, column, has_tap, is_installed, require};

#[test]
fn commands_stop_at_the_first_failure() {
    let (out, _) = Sandbox::new()
        .expect(1, "run minimal -c 'echo one' -c 'node h2 stop' -c 'ping h1 h2 -q -W 0.2' -c 'echo two'");
    assert_eq!(out, "one\n1 sent, 0 received, 100% packet loss\n");
}

#[test]
fn each_kind_of_expectation_can_pass_and_can_fail() {
    let lab = Lab::start("linear,3 --link bw=20,delay=1ms");
    for (holds, fails) in [
        ("reach h1 h3", "unreachable h1 h3"),
        ("unreachable h1 10.0.0.99", "reach h1 10.0.0.99"),
        ("path h1 h3 via s1 s3", "path h1 h3 via s3 s1"),
        ("path h1 h2 avoids s3", "path h1 h3 avoids s2"),
        ("path h1 h2 is s1 s2", "path h1 h3 is s1 s2"),
        ("tags h1 h3 2 3 1", "tags h1 h3 2 3"),
        ("hops h1 h3 = 3", "hops h1 h3 < 3"),
        ("paths h1 h3 = 1", "paths h1 h3 >= 2"),
        ("--time 0.1 loss h1 h3 < 50%", "--time 0.1 loss h1 h3 > 50%"),
        ("--time 0.1 rtt h1 h3 >= 8ms", "--time 0.1 rtt h1 h3 < 8ms"),
        ("--time 0.5 rate h1 h3 < 25M", "--time 0.5 rate h1 h3 > 25M"),
        ("discovered links = 5", "discovered switches > 3"),
        ("output s2:3 from links", "output s9 from links"),
        ("failure ping h1 10.0.0.99 -W 0.2", "failure ping h1 h2"),
        ("recovery h1 h2 < 1s after link s2 s3 down", "recovery h1 h2 < 10ms after link s1 s2 down"),
    ] {
        assert!(lab.ok(&format!("expect {holds}")).starts_with("ok "));
        assert!(lab.expect(1, &format!("expect {fails}")).0.starts_with("FAIL "));
    }
}

#[test]
fn a_report_has_each_expectation_and_those_not_reached() {
    let sandbox = Sandbox::new();
    // As Windows saves it.
    let script = "# marks\r\nexpect reach all\r\nexpect hops h1 h2 > 1\r\nexpect reach h2 h1\r\n";
    sandbox.write(
        "marks",
        [0xfeff].into_iter().chain(script.encode_utf16()).flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    );
    for (option, last) in [("", "skipped"), ("--keep-going", "passed")] {
        sandbox.expect(1, &format!("run minimal --script marks --report r.json --junit r.xml {option}"));
        let report: Value = serde_json::from_str(&sandbox.read("r.json")).unwrap();
        assert_eq!(column(&report["checks"], "result"), ["passed", "failed", last]);
        assert_eq!(report["checks"][1]["place"], "marks:3");
        assert!(report["checks"][1]["message"].as_str().unwrap().ends_with("1 switch"));
        assert!(sandbox.read("r.xml").contains(r#"tests="3" failures="1""#));
    }
}

#[test]
fn a_script_that_sources_itself_is_stopped() {
    let sandbox = Sandbox::new();
    sandbox.write("again", "source again\nsource again\n");
    assert!(sandbox.refuses("run minimal --script again --keep-going").contains("deep"));
}

#[test]
fn mininets_commands_work_on_a_pipe_and_the_lab_outlives_a_shell() {
    let lab = Lab::start("minimal");
    let mut shell = lab.spawn("shell", "shell");
    let lines = "nodes\nnet\ndump\nh1 ping -c1 h2\nh1 python3\nnonsense\nswitch s1 stop\nlinks\nsh echo $((6 * 7))\nexit\necho late\n";
    shell.stdin.take().unwrap().write_all(lines.as_bytes()).unwrap();
    assert_eq!(shell.finish(), Some(0));
    let (out, err) = (lab.read("shell.out"), lab.read("shell.err"));
    for expected in ["h1 h2 s1\n", "1=h1:1 2=h2:1", "10.0.0.2/8", "1 sent, 1 received", "no carrier", "42\n"]
    {
        assert!(out.contains(expected), "{expected:?} is not in\n{out}");
    }
    assert!(!out.contains("late") && !out.contains('\x1b'));
    assert!(err.contains("--hosts tap") && err.contains("`nonsense` is neither"), "{err}");
    assert_eq!(lab.node("s1")["running"], false);
}

#[test]
fn background_jobs_run_beside_the_script_and_end_with_it() {
    let sandbox = Sandbox::new();
    let script =
        "sh sleep 600 &\nsh until [ -e go ]; do sleep 0.01; done; exit 3 &\njobs\nsh touch go\nwait %2\n";
    sandbox.write("jobs", script);
    let (out, _) = sandbox.expect(3, "run minimal --script jobs");
    assert!(out.starts_with("[1] running sh sleep 600\n[2] running"), "{out}");
}

#[test]
fn a_tap_host_runs_its_line_in_a_shell() {
    require!(has_tap() && is_installed("ping"), "user namespaces, /dev/net/tun and ping");
    let out = Sandbox::new()
        .ok("run minimal --hosts tap -c 'h1 ping -c1 -W30 h2 | grep -c \"from h2\"' -c 'h2 uname -n'");
    assert_eq!(out, "1\nh2\n");
}
