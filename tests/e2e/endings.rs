//! Labs are independent, and nothing outlives one, however it ends.

use std::time::Duration;

use nix::sys::signal::Signal::{self, SIGINT, SIGKILL, SIGSTOP, SIGTERM};

use crate::harness::{DUMBNET, Lab, Sandbox, column, eventually, has_tap, require, signal};

const SIGNALS: [Signal; 3] = [SIGINT, SIGTERM, SIGKILL];

fn launcher(sandbox: &Sandbox) -> i64 {
    sandbox.json("status")["launcher_pid"].as_i64().unwrap()
}

#[test]
fn when_run_or_down_returns_nothing_is_left() {
    let sandbox = Sandbox::new();
    sandbox.ok("run tree,2,2 -c pingall");
    assert_eq!((sandbox.processes(), sandbox.lab_folders()), (vec![], 0));
    sandbox.ok("up tree,2,2");
    assert_eq!(sandbox.processes().len(), 1 + 3 + 4);
    sandbox.ok("down");
    assert_eq!((sandbox.processes(), sandbox.lab_folders()), (vec![], 0));
}

#[test]
fn labs_are_independent_and_describe_themselves() {
    let (sandbox, long) = (Sandbox::new(), "long-".repeat(30));
    sandbox.write("gone.toml", sandbox.ok("topo convert single,3"));
    sandbox.ok("up minimal --lab one");
    sandbox.ok(&format!("up gone.toml --lab {long}"));
    std::fs::remove_file(sandbox.path("gone.toml")).unwrap();
    assert_eq!(column(&sandbox.json("ls")["labs"], "name"), [long.as_str(), "one"]);
    assert!(sandbox.refuses("up minimal --lab one").contains("already running"));
    assert!(sandbox.refuses("status").contains("one"));
    sandbox.ok("--lab one down");
    assert_eq!(sandbox.json(&format!("pingall --lab {long}"))["received"], 6);
    assert!(sandbox.command("down").env("DUMBNET_LAB", long).status().unwrap().success());
}

#[test]
fn a_second_unnamed_run_takes_another_name() {
    let lab = Lab::start("minimal");
    assert!(lab.expect(0, "run single,3 -c 'ping h1 h3'").1.contains("--lab default-2"));
    assert_eq!(lab.json("pingall")["sent"], 2);
}

#[test]
fn up_keeps_none_of_its_callers_descriptors() {
    let sandbox = Sandbox::new();
    // Reading to the end would hang if the lab held the pipe, under any number.
    assert!(
        sandbox
            .program("sh")
            .args(["-c", "\"$0\" up minimal 7>&1", DUMBNET])
            .output()
            .unwrap()
            .status
            .success()
    );
    sandbox.ok("down");
}

#[test]
fn a_signal_at_any_moment_of_the_start_leaves_nothing_and_blocks_nothing() {
    let sandbox = Sandbox::new();
    for (round, fatal) in SIGNALS.into_iter().cycle().take(12).enumerate() {
        let mut run = sandbox.spawn("run", "run tree,3,2 --lab same");
        // By the count of processes, so that the moments are the same on a slow machine.
        while sandbox.processes().len() < round * 3 / 2 && run.try_wait().unwrap().is_none() {
            std::thread::sleep(Duration::from_micros(200));
        }
        signal(run.id(), fatal);
        assert_ne!(run.finish(), Some(0));
        eventually("the lab has gone", || sandbox.processes().is_empty() && sandbox.lab_folders() == 0);
    }
    sandbox.ok("run tree,3,2 --lab same -c pingall");
}

#[test]
fn a_signal_to_the_launcher_ends_the_lab_and_the_next_starts_at_once() {
    let sandbox = Sandbox::new();
    for fatal in SIGNALS {
        sandbox.ok("up tree,2,2");
        let old = sandbox.processes();
        signal(launcher(&sandbox), fatal);
        sandbox.ok("run minimal --lab default -c pingall");
        eventually("the old processes have gone", || {
            !sandbox.processes().iter().any(|pid| old.contains(pid))
        });
        assert_eq!(sandbox.lab_folders(), 0);
    }
}

#[test]
fn a_prompt_ends_with_its_lab() {
    let mut lab = Lab::start("minimal");
    signal(launcher(&lab), SIGKILL);
    assert_eq!(lab.prompt.finish(), Some(1));
    assert!(lab.read("lab.err").contains("the lab has ended"));
    assert_eq!(lab.lab_folders(), 0);
}

#[test]
fn down_ends_a_lab_whose_processes_are_frozen() {
    let sandbox = Sandbox::new();
    sandbox.ok("up minimal");
    sandbox.processes().into_iter().for_each(|pid| signal(pid, SIGSTOP));
    sandbox.ok("down");
    assert_eq!((sandbox.processes(), sandbox.lab_folders()), (vec![], 0));
}

#[test]
fn a_daemon_in_a_tap_host_ends_with_the_lab() {
    require!(has_tap(), "user namespaces and /dev/net/tun");
    let lab = Lab::start("minimal --hosts tap --transport tap");
    let before = lab.processes().len();
    lab.ok("exec h1 -- sh -c 'setsid sleep 600 >/dev/null 2>&1 &'");
    eventually("the daemon runs", || lab.processes().len() == before + 1);
    signal(launcher(&lab), SIGKILL);
    eventually("nothing is left", || lab.processes().is_empty());
}

#[test]
fn a_node_that_cannot_start_says_why_and_takes_the_lab_down() {
    let (sandbox, taken) = (Sandbox::new(), std::net::UdpSocket::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap();
    let (_, message) = sandbox.expect(1, &format!("up linear,3 --attach s2=udp:{address},{address}"));
    assert!(message.contains("s2 did not start") && message.contains("in use"), "{message}");
    assert_eq!((sandbox.processes(), sandbox.lab_folders()), (vec![], 0));
}

#[test]
fn a_lab_raises_its_own_file_limit_or_is_refused_with_the_fix() {
    let sandbox = Sandbox::new();
    let under = |limit: &str| {
        sandbox
            .program("sh")
            .args(["-c", &format!("{limit}; \"$0\" run -c 'ping h1 h27'"), DUMBNET])
            .output()
            .unwrap()
    };
    assert!(under("ulimit -Sn 64").status.success());
    let refusal = under("ulimit -n 64");
    let message = String::from_utf8_lossy(&refusal.stderr);
    assert_eq!(refusal.status.code(), Some(2));
    assert!(
        message.contains("64 open files") && message.contains("ulimit") && message.contains("dumbnet sim"),
        "{message}"
    );
}

#[test]
fn another_user_cannot_reach_a_labs_sockets() {
    use std::os::unix::fs::PermissionsExt;
    let lab = Lab::start("minimal");
    let socket = std::path::PathBuf::from(lab.node("s1")["socket"].as_str().unwrap());
    for path in socket.ancestors().take(3) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{path:?}");
    }
}
