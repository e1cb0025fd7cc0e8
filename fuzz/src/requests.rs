//! `requests`: a real control socket's server, and the web page's HTTP. Requests are read, never obeyed.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{self, UnixListener, UnixStream};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dumbnet_lab::fuzzing::{check_web_request, reread_launcher_request};
use dumbnet_stack::node::Command;
use dumbnet_stack::operator::{Request, Server};
use mio::{Events, Poll};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{MIB, Target, stored};

/// What a switch, a host, the launcher and the web page are asked.
pub const REQUESTS: Target = Target { name: "requests", seeds, quick_runs: 5000, max_memory: 4 * MIB, check };

const MAX_LINES: usize = 32;

fn seeds() -> Vec<Vec<u8>> {
    let web = b"POST /token/cable HTTP/1.1\r\nHost: localhost:8000\r\nOrigin: http://localhost:8000\r\n\
        Content-Length: 2\r\n\r\n{}";
    let several = b"{\"command\":\"events\",\"seq\":1}\n{\"command\":\"counters\",\"descriptors\":1}\n";
    stored("requests.jsonl")
        .split_inclusive('\n')
        .map(Vec::from)
        .chain([web.into(), several.into()])
        .collect()
}

fn check(input: &[u8]) {
    check_web_request(input);
    let lines: Vec<_> = input.split_inclusive(|&byte| byte == b'\n').take(MAX_LINES).collect();
    let (mut poll, mut events) = (Poll::new().unwrap(), Events::with_capacity(4));
    let mut server = Server::new(poll.registry()).unwrap();
    let mut client = connect(&mut server);
    client.write_all(&lines.concat()).unwrap();
    client.shutdown(Shutdown::Write).unwrap();

    while poll.poll(&mut events, Some(Duration::ZERO)).is_err() || !events.is_empty() {
        events.iter().for_each(|event| assert!(server.handle(event)));
        while let Some(request) = server.next_request() {
            reread(&request);
            server.reply(request.ticket, ());
        }
    }
    drop(server);

    // Each whole line has one answer, whatever it held.
    let mut answers = String::new();
    client.read_to_string(&mut answers).unwrap();
    assert_eq!(answers.lines().count(), lines.iter().filter(|line| line.ends_with(b"\n")).count());
    for answer in answers.lines() {
        let answer: Value = serde_json::from_str(answer).unwrap();
        assert!(answer.get("ok").is_some() != answer.get("error").is_some());
    }
}

/// A client of `server`, by an address that leaves no file behind.
fn connect(server: &mut Server) -> UnixStream {
    static SOCKETS: AtomicU64 = AtomicU64::new(0);
    let name = format!("dumbnet-fuzz-{}-{}", std::process::id(), SOCKETS.fetch_add(1, Ordering::Relaxed));
    let address = net::SocketAddr::from_abstract_name(name).unwrap();
    server.listen_on(UnixListener::bind_addr(&address).unwrap()).unwrap();
    UnixStream::connect_addr(&address).unwrap()
}

/// Reads the request as each kind of process would. What is understood can be written and read again.
fn reread(request: &Request) {
    fn round_trip<T: Serialize + DeserializeOwned>(request: &Request) {
        if let Ok(understood) = request.parse::<T>() {
            let written = serde_json::to_value(understood).unwrap();
            assert_eq!(serde_json::to_value(T::deserialize(&written).unwrap()).unwrap(), written);
        }
    }
    let body: Value = request.parse().unwrap();
    if !needs_name_lookup(&body) {
        round_trip::<Command>(request);
    }
    round_trip::<dumbnet_hostd::operator::Request>(request);
    if let Some(written) = reread_launcher_request(&body) {
        assert_eq!(reread_launcher_request(&written), Some(written));
    }
}

/// Reading a UDP port's description asks the resolver, unless both its ends are numbers.
fn needs_name_lookup(body: &Value) -> bool {
    body["spec"]
        .as_str()
        .and_then(|spec| spec.split('/').next()?.split_once("udp:"))
        .is_some_and(|(_, ends)| !ends.splitn(2, ',').all(|end| end.parse::<SocketAddr>().is_ok()))
}
