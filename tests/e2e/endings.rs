//! Labs are independent, and nothing outlives one, however it ends.

use std::collections::BTreeSet;
use std::time::Duration;

use nix::sys::signal::Signal::{self, SIGINT, SIGKILL, SIGSTOP, SIGTERM};

use crate::harness::{DUMBNET, Lab, Sandbox, column, eventually, has_tap, is_installed, require, signal};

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
fn a_launcher_that_is_signalled_while_it_starts_tap_hosts_leaves_no_process_namespace_or_device() {
    require!(has_tap(), "user namespaces and /dev/net/tun");
    let (sandbox, own_namespace) = (Sandbox::new(), std::fs::read_link("/proc/self/ns/net").unwrap());
    let is_launcher = |pid: &i32| {
        std::fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|line| line.ends_with(b"\0launcher\0"))
    };
    let line = "run tree,2,2 --hosts tap --transport tap --lab same";
    let mut namespaces = BTreeSet::new();
    for (round, fatal) in SIGNALS.into_iter().cycle().take(12).enumerate() {
        let mut run = sandbox.spawn("run", line);
        let (launcher, processes) = loop {
            assert!(run.try_wait().unwrap().is_none(), "{}", sandbox.read("run.err"));
            let processes = sandbox.processes();
            if let Some(&launcher) =
                processes.iter().find(|pid| processes.len() >= 2 + round && is_launcher(pid))
            {
                break (launcher, processes);
            }
            std::thread::sleep(Duration::from_micros(200));
        };
        namespaces.extend(
            processes.iter().filter_map(|pid| std::fs::read_link(format!("/proc/{pid}/ns/net")).ok()),
        );
        signal(launcher, fatal);
        assert_eq!(run.finish(), Some(1));
        eventually("the lab has gone", || sandbox.processes().is_empty() && sandbox.lab_folders() == 0);
    }
    // A namespace, with its devices, outlives its processes only if it is mounted somewhere.
    namespaces.remove(&own_namespace);
    let mounts = std::fs::read_to_string("/proc/self/mountinfo").unwrap();
    assert!(!namespaces.is_empty() && namespaces.iter().all(|name| !mounts.contains(name.to_str().unwrap())));
    sandbox.ok(&format!("{line} -c pingall"));
}

#[test]
fn a_disk_that_fills_ends_a_capture_with_a_message_and_a_readable_file() {
    require!(has_tap() && is_installed("tshark"), "user namespaces and tshark");
    let lab = Lab::start("minimal");
    std::fs::create_dir(lab.path("disk")).unwrap();
    let script = "mount -t tmpfs -o size=64k none disk && \"$0\" capture h1 s1 -w disk/c.pcapng --time 80; \
        echo $?; cp disk/c.pcapng .";
    let _traffic = lab.spawn("ping", "ping h1 h2 --count 8000 --interval 10ms --size 1400");
    let capture = lab.program("unshare").args(["-rm", "sh", "-c", script, DUMBNET]).output().unwrap();
    let message = String::from_utf8_lossy(&capture.stderr);
    assert!(capture.stdout == b"1\n" && message.contains("No space left"), "{message}");

    let read = lab.program("tshark").args(["-r", "c.pcapng"]).output().unwrap();
    let frames = String::from_utf8_lossy(&read.stdout).lines().count();
    assert!(
        read.status.success() && frames > 0 && message.contains(&format!("after {frames} frames")),
        "{message}"
    );
    lab.ok("pingall");
}

#[test]
fn a_stalled_host_blocks_no_neighbour_on_any_kind_of_cable() {
    for transport in ["udp", "shm", "tap"] {
        require!(transport != "tap" || has_tap(), "user namespaces and /dev/net/tun");
        let lab = Lab::start(&format!("single,3 --transport {transport} --set monitor-budget=0"));
        lab.ok("pingall");
        lab.ok("node h3 pause");
        eventually("far more has been sent to h3 than its cable holds", || {
            lab.expect(1, "ping h2 h3 --count 100 --interval 1ms --size 60000 --timeout 0.1");
            let ports = &lab.json("stats h2")["nodes"][0]["ports"];
            ports[0]["tx_bytes"].as_u64().unwrap() > 16 << 20
        });
        eventually("the other hosts still talk", || lab.succeeds("ping h1 h2"));
        lab.ok("node h3 start");
        lab.heals();
    }
}
