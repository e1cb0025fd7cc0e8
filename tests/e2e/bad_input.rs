//! Bad input gets exit status 2 and a message with the fix, and changes nothing.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Stdio;

use crate::harness::{Lab, Sandbox};

fn refuses_all(sandbox: &Sandbox, cases: &[(&str, &str)]) {
    for (line, advice) in cases {
        let (out, message) = sandbox.expect(2, line);
        assert!(out.is_empty() && message.contains(advice), "dumbnet {line}\n{out}{message}");
    }
}

#[test]
fn a_wrong_file_generator_or_flag_is_refused_before_anything_starts() {
    let sandbox = Sandbox::new();
    sandbox.write("bad.toml", "links = ['h1 s2']\n[switches]\ns1 = {}\n[hosts]\nh1 = {}\n");
    sandbox.write("bad.dumbnet", "pingall\n\nlink s1 h1 dwon\n");
    refuses_all(
        &sandbox,
        &[
            ("", "Usage"),
            ("pingal", "did you mean pingall"),
            ("run bad.toml", "bad.toml:1:"),
            ("run fatree,4", "fattree"),
            ("up fattree,3", "even"),
            ("up --controlers 2", "--controllers"),
            ("up --hosts docker", "`stack` or `tap`"),
            ("up --transport tcp", "udp"),
            ("up --te best", "flowlet"),
            ("up --discovery lldp", "blueprint"),
            ("up --encoding vlan", "tags"),
            ("up --link bw=-1", "Mbit/s"),
            ("up --link delay=5", "5ms"),
            ("up --ports 2", "ports"),
            ("up --seed x", "--seed"),
            ("up --set k", "key=value"),
            ("up --set k=0", "from 1"),
            ("up --alarm-hops 9", "from 1 to 5"),
            ("up --blueprint minimal --discovery fast", "--discovery blueprint"),
            ("up --attach s9=tap:x", "s9"),
            ("up --lab ../x", "cannot name a lab"),
            ("up fattree,60", "too large for this machine"),
            ("run -c 'ping h1'", "dumbnet help ping"),
            ("run -c pingal", "did you mean `pingall`"),
            ("run --script bad.dumbnet", "bad.dumbnet:3: there is no action `dwon`; did you mean `down`"),
            ("run --script missing", "missing"),
            ("run --script /dev/zero", "at most"),
            ("run -c pingall --junit no/such/folder.xml", "cannot write"),
            ("status", "dumbnet up"),
            ("down", "no lab named default"),
            ("discovered --socket nowhere", "nowhere"),
            ("switchd --id 1 --port 0=tap:x", "1 to 250"),
        ],
    );
    assert_eq!(sandbox.lab_folders(), 0);
}

#[test]
fn an_unknown_node_or_cable_or_an_impossible_setting_changes_nothing() {
    let lab = Lab::start("linear,3");
    let state = || [lab.json("links"), lab.json("status")];
    let before = state();
    refuses_all(
        &lab,
        &[
            ("ping h1 h22", "did you mean `h2`"),
            ("ping s1 h1", "s1 is a switch"),
            ("ping h1 h2 --count 0", "from 1"),
            ("iperf h1 h1", "two different hosts"),
            ("iperf h1 h2 --time -1", "not a time"),
            ("exec h1 -- true", "--hosts tap"),
            ("link s1 s3 down", "the nearest are `s1:1 h1:1`, `s1:2 s2:2`"),
            ("link s1:9 s2 down", "`s1:2 s2:2`"),
            ("link s1:0 s2 down", "1 to 250"),
            ("link s1 s2 set bw=10,loss=101", "0 to 100"),
            ("link s1 s2 set", "needs settings"),
            ("link s1 s2 down bw=10", "go with"),
            ("link s1:1 s3 add", "port 3 is free"),
            ("link h1 h2 add", "two hosts"),
            ("node s4 stop", "did you mean"),
            ("node s1 reboot", "`start`"),
            ("node s1 add switch", "already"),
            ("node h4 add host h1", "is a host"),
            ("node h4 add host s1 --ip 10.0.0.2", "same address as `h2`"),
            ("node '../x' add switch", "name"),
            ("node h1 move s2:1", "already has a cable"),
            ("capture s1 s3 -w x", "no cable"),
        ],
    );
    assert_eq!(state(), before);
    lab.ok("pingall");
}

#[test]
fn nonsense_on_the_launchers_socket_is_answered_and_harms_nothing() {
    let lab = Lab::start("minimal");
    let mut socket = UnixStream::connect(lab.path("run/lab-default/launcher.sock")).unwrap();
    let mut replies = BufReader::new(socket.try_clone().unwrap()).lines();
    let add = r#"{"command":"add_cable","a":{"node":"s1","port":255},"b":{"node":"s1"},"settings":{}}"#;
    let set = r#"{"command":"change_cable","a":{"node":"s1"},"b":{"node":"h1"},"one_way":false,"change":{"set":{"loss":1e9}}}"#;
    for line in ["[", "{}", r#"{"command":"change_node"}"#, add, set] {
        writeln!(socket, "{line}").unwrap();
        let reply = replies.next().unwrap().unwrap();
        assert!(reply.contains("\"error\"") || reply.contains("\"Err\""), "{line}: {reply}");
    }
    assert_eq!(lab.json("links")["links"].as_array().unwrap().len(), 2);
    lab.ok("pingall");
}

#[test]
fn a_closed_pipe_is_no_error_but_a_full_disk_is() {
    let sandbox = Sandbox::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let closed =
        sandbox.command("topo show fattree,16").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert_eq!((closed.status.code(), closed.stderr), (Some(0), vec![]));
    let full =
        sandbox.command("topo show").stdout(std::fs::File::create("/dev/full").unwrap()).output().unwrap();
    assert_eq!(full.status.code(), Some(1));
}

#[test]
fn the_doctor_names_a_fix_for_all_that_it_finds_missing() {
    let sandbox = Sandbox::new();
    let report = sandbox.command("doctor").env("PATH", "").output().unwrap();
    assert!(
        report.status.success() && String::from_utf8_lossy(&report.stdout).contains("apt install tshark")
    );
    sandbox.write("file", "");
    let report = sandbox.command("doctor").env("DUMBNET_RUN_DIR", sandbox.path("file")).output().unwrap();
    assert_eq!(report.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&report.stdout).contains("FAIL run directory"));
}
