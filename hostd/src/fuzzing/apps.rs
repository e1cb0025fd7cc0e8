//! The iperf3 server and client and the HTTP server, each against peers that may say anything.

use dumbnet_stack::time::{Duration, Instant};
use serde_json::json;

use super::scripted::{Scripted, far};
use super::{Step, Story, first};
use crate::apps::{http, iperf};
use crate::operator::Iperf;

/// The first step's kind picks the app. From `CLIENT` on, its two low bits pick UDP and the direction.
const SERVER: u8 = 0;
const HTTP: u8 = 1;
const CLIENT: u8 = 4;

/// A peer connects, and says the bytes.
const CALL: u8 = 0;
/// The connection that the first byte picks says the rest.
const SAY: u8 = 1;
/// The same, with the length before it.
const SAY_JSON: u8 = 2;
const DATAGRAM: u8 = 3;
const WAIT: u8 = 4;
const HANG_UP: u8 = 5;

/// Valid sequences of steps.
pub fn seeds() -> Vec<Story> {
    let step = |kind, bytes: &[u8]| (kind, bytes.to_vec());
    let say_json = |text: String| (SAY_JSON, [b"\0", text.as_bytes()].concat());
    let stream = json!({"id": 1, "bytes": 1e6, "jitter": 0.5, "errors": 1, "packets": 9, "start_time": 0, "end_time": 1});
    let results = || say_json(json!({"cpu_util_total": 1, "streams": [stream]}).to_string());
    let (cookie, data) = (step(CALL, &[b'c'; 37]), step(DATAGRAM, b"\x01seconds.\0\0\0\x05, and so on"));
    let (greeting, wait) = (step(DATAGRAM, b"\x019876"), step(WAIT, &[60]));

    let server = |(wishes, stream): (&str, &(u8, Vec<u8>))| {
        let wishes = say_json(format!(r#"{{{wishes},"time":1,"parallel":1,"len":100,"bandwidth":8000}}"#));
        let start = [step(SERVER, b""), cookie.clone(), wishes, stream.clone(), stream.clone()];
        let end = [step(SAY, b"\0\x04"), results(), step(SAY, b"\0\x10")];
        [&start[..], &[data.clone(), step(SAY, b"\x01data"), wait.clone()], &end].concat()
    };
    let client = |mode| {
        let start =
            [step(CLIENT + mode, b""), step(SAY, b"\0\x09\x0A"), greeting.clone(), step(SAY, b"\0\x01\x02")];
        let end = [step(SAY, b"\0\x0D"), results(), step(SAY, b"\0\x0E")];
        [&start[..], &[data.clone(), step(SAY, b"\x01data"), wait.clone()], &end].concat()
    };
    let page = |request: &[u8]| vec![step(HTTP, b""), step(CALL, request), step(WAIT, b"")];
    let tests = [
        (r#""tcp":true,"bidirectional":true,"omit":0.5"#, &cookie),
        (r#""tcp":true,"reverse":true,"num":900,"blockcount":3"#, &cookie),
        (r#""udp":true,"bidirectional":false,"udp_counters_64bit":1"#, &greeting),
        (r#""udp":true,"reverse":true"#, &greeting),
    ];
    let pages = [page(b"GET /?a HTTP/1.1\r\nHost: h\r\n\r\n"), page(b"HEAD /status.json HTTP/1.0\n\n")];
    tests.map(server).into_iter().chain((0..4).map(client)).chain(pages).collect()
}

enum App {
    Server(iperf::Server),
    Http(http::Server),
    /// None once its test is over.
    Client(Option<Box<iperf::Client>>),
}

impl App {
    fn new(choice: u8, sockets: &mut Scripted) -> App {
        match choice % 8 {
            HTTP => App::Http(http::Server::new(sockets).unwrap()),
            mode @ CLIENT.. => {
                let (udp, reverse) = (mode & 1 != 0, mode & 2 != 0);
                let test = Iperf {
                    udp,
                    reverse,
                    port: 1,
                    seconds: 1.0,
                    length: Some(100),
                    ..Iperf::new(far(1).ip())
                };
                App::Client(Some(Box::new(iperf::Client::new(&test, Instant::ZERO, sockets).unwrap())))
            }
            _ => App::Server(iperf::Server::new(1, sockets).unwrap()),
        }
    }

    /// Returns when it next wants a turn.
    fn turn(&mut self, now: Instant, sockets: &mut Scripted) -> Option<Instant> {
        sockets.next_turn();
        match self {
            App::Server(server) => {
                server.poll(now, sockets);
                server.deadline()
            }
            App::Http(server) => {
                if server.read_requests(now, sockets) {
                    server.respond(now, sockets, &json!({"name": "h1", "drops": {"malformed": 1}}));
                }
                server.deadline()
            }
            App::Client(running) => {
                let client = running.as_mut()?;
                match client.poll(now, sockets) {
                    Ok(None) => return client.deadline(),
                    // The report goes to the command as JSON, which has no infinity.
                    Ok(Some(report)) => assert_eq!(serde_json::from_value(json!(report)).ok(), Some(report)),
                    Err(_) => {}
                }
                running.take()?.close(sockets);
                None
            }
        }
    }
}

/// Runs the steps. No socket is used after its close, and none is kept once the peers have gone.
pub fn check(steps: &[Step]) {
    let Some((&(choice, _), steps)) = steps.split_first() else { return };
    let (mut sockets, mut now) = (Scripted::default(), Instant::ZERO);
    let mut app = App::new(choice, &mut sockets);
    for &(kind, bytes) in steps {
        let (number, rest) = first(bytes);
        let stream = sockets.streams.get(usize::from(number) % sockets.streams.len().max(1));
        match (kind % 6, stream.and_then(|stream| sockets.peers.get_mut(stream))) {
            (CALL, _) => {
                sockets.call();
                sockets.peers.values_mut().last().unwrap().to_read.extend(bytes);
            }
            (SAY, Some(peer)) => peer.to_read.extend(rest),
            (SAY_JSON, Some(peer)) => {
                peer.to_read.extend(u32::try_from(rest.len()).unwrap().to_be_bytes().iter().chain(rest));
            }
            (DATAGRAM, _) => sockets.datagrams.push_back((number.into(), rest.to_vec())),
            (WAIT, _) => now = now + Duration::from_millis(u64::from(number).pow(2)),
            (HANG_UP, Some(peer)) => peer.has_closed = true,
            _ => {}
        }
        app.turn(now, &mut sockets);
    }
    if let App::Http(_) = app {
        sockets.peers.values().for_each(|peer| check_response(&peer.written));
    }

    sockets.peers.values_mut().for_each(|peer| peer.has_closed = true);
    for _ in 0..3 {
        now = now + Duration::from_secs(60);
        app.turn(now, &mut sockets);
    }
    assert_eq!(app.turn(now, &mut sockets), None);
    let listeners = usize::from(!matches!(app, App::Client(_)));
    assert_eq!(sockets.peers.values().filter(|peer| peer.is_held).count(), listeners);
}

/// A connection gets nothing, or one response whose body has the length that it says.
fn check_response(response: &[u8]) {
    let Some((head, body)) = str::from_utf8(response).unwrap().split_once("\r\n\r\n") else {
        return assert!(response.is_empty());
    };
    assert!(head.starts_with("HTTP/1.1 "));
    assert!(body.is_empty() || head.contains(&format!("\r\nContent-Length: {}\r\n", body.len())));
}
