//! Labs across the three machines of a real Slurm cluster, which `tests/cluster` makes in namespaces.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::Value;

use crate::harness::{Background, DUMBNET, Sandbox, column, eventually, in_checkout, is_installed, require};

const NEEDS: &str = "root, slurm-wlm, munge and iproute2";

fn can_have_cluster() -> bool {
    nix::unistd::geteuid().is_root() && ["srun", "munge", "ip"].into_iter().all(is_installed)
}

/// The cluster ends before the sandbox checks that nothing is left.
struct Cluster {
    _script: Background,
    init: String,
    sandbox: Sandbox,
}

impl Cluster {
    fn start() -> Cluster {
        let sandbox = Sandbox::new();
        let mut script = sandbox.program(in_checkout("tests/cluster"));
        let mut script = script.arg(".").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut said = String::new();
        BufReader::new(script.stdout.as_mut().unwrap()).read_line(&mut said).unwrap();
        assert_eq!(said, "ready\n");
        let init = std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", script.id())).unwrap();
        Cluster { _script: script.into(), init: init.trim().to_owned(), sandbox }
    }

    /// The words that run a program on the head node.
    fn head(&self) -> Vec<String> {
        let folder = self.sandbox.path("").display().to_string();
        let (folder, settings) = (format!("--wdns={folder}"), format!("SLURM_CONF={folder}slurm/slurm.conf"));
        ["nsenter", "--all", "--target", &self.init, &folder, "env", &settings].map(str::to_owned).into()
    }

    /// The output of a shell's command on the head node.
    #[track_caller]
    fn sh(&self, line: &str) -> String {
        let head = self.head();
        let output =
            self.sandbox.program(&head[0]).args(&head[1..]).args(["sh", "-ec", line]).output().unwrap();
        assert!(output.status.success(), "{line}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).trim().to_owned()
    }

    /// Gets a job of all three machines, and has the sandbox's commands run in it, as in the shell of `salloc`.
    fn allocate(&mut self) {
        self.sh("salloc --no-kill --no-shell -N3");
        let job = ["SLURM_JOB_ID=1", "SLURM_JOB_NUM_NODES=3"].map(str::to_owned);
        self.sandbox.run_under([self.head(), job.into()].concat());
    }

    /// The command lines of the processes of labs.
    fn lab_processes(&self) -> Vec<String> {
        let lines = self
            .sandbox
            .processes()
            .into_iter()
            .filter_map(|pid| std::fs::read(format!("/proc/{pid}/cmdline")).ok());
        let lines = lines.map(|line| String::from_utf8_lossy(&line).replace('\0', " "));
        lines.filter(|line| line.contains(DUMBNET)).collect()
    }

    #[track_caller]
    fn becomes_empty(&self) {
        eventually("no process of the lab is left", || self.lab_processes().is_empty());
        assert_eq!(self.sh("find run m1 m2 m3 -mindepth 1"), "");
    }
}

fn nodes_on(lab: &Sandbox, machine: &str, role: &str) -> Vec<String> {
    let status = lab.json("status");
    let nodes = status["nodes"].as_array().unwrap().iter();
    let there = nodes.filter(|node| node["machine"] == machine && node["role"] == role);
    there.map(|node| node["name"].as_str().unwrap().to_owned()).collect()
}

fn machine_of(lab: &Sandbox, name: &str) -> String {
    let status = lab.json("status");
    let node = status["nodes"].as_array().unwrap().iter().find(|node| node["name"] == name).unwrap();
    node["machine"].as_str().unwrap().to_owned()
}

fn switches_known(lab: &Sandbox) -> usize {
    lab.json("discovered")["switches"].as_array().unwrap().len()
}

fn heals(lab: &Sandbox) {
    eventually("every host reaches every other", || lab.succeeds("pingall --timeout 2"));
}

/// Six switches in a ring, so that each machine has two, and a cable to each other machine.
const RING: &str = r#"
links = ["s1 s2", "s2 s3", "s3 s4", "s4 s5", "s5 s6", "s6 s1", "h1 s1", "h2 s2", "h3 s3", "h4 s4", "h5 s5", "h6 s6"]
switches = { s1 = {}, s2 = {}, s3 = {}, s4 = {}, s5 = {}, s6 = {} }
hosts = { h1 = {}, h2 = {}, h3 = {}, h4 = { kind = "tap" }, h5 = {}, h6 = {} }
"#;

#[test]
fn every_command_works_across_machines_and_the_mtu_fits_the_narrowest() {
    require!(can_have_cluster(), NEEDS);
    let mut cluster = Cluster::start();
    cluster.sh("ip link set m3 mtu 1400; ip -n m3 link set eth0 mtu 1400");
    cluster.allocate();
    let lab = &cluster.sandbox;
    lab.write("ring.toml", RING);
    lab.ok("up ring.toml --slurm --transport shm");
    assert_eq!(["m1", "m2", "m3"].map(|machine| nodes_on(lab, machine, "switch").len()), [2; 3]);
    assert_eq!(lab.json("pingall")["received"], 30);

    let mtu = lab.json("status")["mtu"].as_u64().unwrap();
    assert!((1290..=1400 - 28 - 26 - 14).contains(&mtu), "{mtu}");
    assert!(lab.ok("exec h4 -- ip link show").contains(&format!("mtu {mtu} ")));
    lab.ok("ping h1 h4 -s 5000");
    assert!(lab.json("iperf h1 h4 --time 0.3")["bytes"].as_u64() > Some(100_000));
    assert_eq!(lab.expect(7, "exec h4 -- sh -c 'echo $DUMBNET_HOST; ping -qc1 h1 >&2; exit 7'").0, "h4\n");

    let crosses = |(a, b): &(&str, &str)| machine_of(lab, a) != machine_of(lab, b);
    let (a, b) = [("s1", "s2"), ("s2", "s3")].into_iter().find(crosses).unwrap();
    let said = lab.expect(0, &format!("capture {a} {b} -w cable.pcapng --time 0.5")).1;
    assert!(said.contains("frames captured") && !said.contains("captured: 0"), "{said}");
    assert!(std::fs::read(lab.path("cable.pcapng")).unwrap().starts_with(b"\n\r\r\n"));

    // The machines' clocks are a quarter of an hour apart.
    lab.ok(&format!("link {a} {b} down"));
    heals(lab);
    let events = lab.json("events")["events"].as_array().unwrap().clone();
    let lost = events.iter().filter(|event| event["event"] == "carrier");
    let delays: Vec<f64> = lost.map(|event| event["since_cause_ms"].as_f64().unwrap_or(0.0)).collect();
    assert!(delays.len() >= 2 && delays.iter().all(|&ms| ms < 100_000.0), "{events:?}");

    for change in
        ["node s4 kill", "node s4 start", "node h7 add host s5", "link s1 s4 add", "link s4 s5 remove"]
    {
        lab.ok(change);
    }
    heals(lab);
    let trunks = &lab.json("stats")["trunks"];
    assert!(column(trunks, "datagrams_in").iter().all(|count| count.as_u64() > Some(0)), "{trunks}");
    assert_eq!(trunks.as_array().unwrap().len(), 6);

    let workers =
        cluster.lab_processes().into_iter().filter(|line| line.starts_with(&format!("{DUMBNET} worker")));
    assert_eq!(workers.collect::<BTreeSet<_>>(), [format!("{DUMBNET} worker ")].into());
    lab.ok("down");
    cluster.becomes_empty();
}

#[test]
fn a_lab_outlives_cuts_and_a_lost_machine_and_ends_with_its_job() {
    require!(can_have_cluster(), NEEDS);
    let mut cluster = Cluster::start();
    cluster.allocate();
    let lab = &cluster.sandbox;
    lab.write("ring.toml", RING);
    lab.ok("up ring.toml --slurm");
    let home = machine_of(lab, "h1");
    let others: Vec<&str> = ["m1", "m2", "m3"].into_iter().filter(|&machine| machine != home).collect();
    let (near, far) = (others[0], others[1]);

    // Two machines cannot reach each other, while the launcher reaches both.
    let route = |verb| cluster.sh(&format!("ip -n {home} route {verb} blackhole 192.0.2.{}", &far[1..]));
    let cables_known = || lab.json("discovered")["links"].as_array().unwrap().len();
    let silent_ends =
        || column(&lab.json("stats")["trunks"], "up").into_iter().filter(|up| up == false).count();
    route("add");
    eventually("the trunk's cable is down", || cables_known() == 11 && silent_ends() == 2);
    heals(lab);
    route("del");
    eventually("the cable is back", || cables_known() == 12);

    // One is cut off from everything, and comes back with its nodes still running.
    let (far_switch, near_host) = (&nodes_on(lab, far, "switch")[0], &nodes_on(lab, near, "host")[0]);
    let stopped =
        || column(&lab.json("status")["nodes"], "running").into_iter().filter(|runs| runs == false).count();
    cluster.sh(&format!("ip link set {far} down"));
    eventually("its switches have failed", || stopped() == 4 && switches_known(lab) == 4);
    eventually("the others still talk", || lab.succeeds(&format!("ping h1 {near_host}")));
    assert!(lab.expect(1, &format!("node {far_switch} start")).1.contains(&format!("{far} is lost")));
    cluster.sh(&format!("ip link set {far} up"));
    eventually("it is back", || stopped() == 0);
    heals(lab);

    // Then its worker is killed for good.
    let worker = format!(
        "for pid in $(ip netns pids {far}); do grep -qax worker -z /proc/$pid/cmdline && echo $pid; done; true"
    );
    cluster.sh(&format!("kill -KILL {}; rm -r {far}/*", cluster.sh(&worker)));
    eventually("its switches have failed", || stopped() == 4 && switches_known(lab) == 4);
    let lost: Vec<Value> = column(&lab.json("status")["machines"], "lost");
    assert_eq!(lost.iter().filter(|&lost| lost == true).count(), 1);

    cluster.sh("scancel 1");
    cluster.becomes_empty();
}

#[test]
fn a_batch_job_runs_a_lab_and_leaves_nothing_when_it_is_cancelled() {
    require!(can_have_cluster(), NEEDS);
    let cluster = Cluster::start();
    let script = format!("{DUMBNET} up fattree,4 --slurm && {DUMBNET} pingall --json && sleep 300");
    cluster.sh(&format!("sbatch -N3 --output=job.txt --wrap '{script}'"));
    eventually("the job has pinged", || {
        let said = cluster.sandbox.read("job.txt");
        assert!(!said.contains("error"), "{said}");
        said.contains("\"received\"")
    });
    assert!(cluster.sandbox.read("job.txt").replace(' ', "").contains("\"received\":240"));
    cluster.sh("scancel 1");
    cluster.becomes_empty();
}

#[test]
fn outside_a_job_the_option_is_refused() {
    let sandbox = Sandbox::new();
    let output = sandbox.command("up --slurm").env_remove("SLURM_JOB_ID").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("salloc"));
    assert!(sandbox.refuses("up --slurm --transport tap").contains("udp or shm"));
}
