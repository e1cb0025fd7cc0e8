//! A worker's one TCP port, and the calls that commands make to it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::TcpListener;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use dumbnet_stack::node;
use dumbnet_stack::operator::{self, Client};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::line::{Line, readable};
use super::{Cluster, Key};
use crate::run_dir::LabDir;

/// How many callers may be proving themselves at once.
const MAX_STRANGERS: usize = 256;

/// The first record of a line.
#[derive(Serialize, Deserialize)]
pub(crate) enum Purpose {
    /// The launcher's tasks, and the worker's notices.
    Tasks,
    /// The rest is the operator socket of the node with this number.
    Socket(usize),
    /// Descriptors cannot cross, so the pcapng comes back on the line, then an empty record, then the
    /// node's reply. What the caller sends goes to the node.
    Capture(usize, node::Command),
}

fn in_background(work: impl FnOnce() -> io::Result<()> + Send + 'static) -> io::Result<()> {
    // Whoever waits at the other end sees it close.
    let quietly = || work().unwrap_or_else(|error| tracing::debug!("a line has ended: {error}"));
    thread::Builder::new().name("line".to_owned()).stack_size(128 << 10).spawn(quietly).map(drop)
}

/// Answers calls for ever, and hands the launcher's own to `take_tasks`.
pub(super) fn serve(
    listener: &TcpListener,
    key: &Key,
    dir: &LabDir,
    take_tasks: impl Fn(Line) + Clone + Send + 'static,
) {
    let strangers = Arc::new(());
    for stream in listener.incoming() {
        let Ok(stream) = stream else {
            // Out of descriptors, most likely, and so at once again.
            thread::sleep(Duration::from_millis(100));
            continue;
        };
        if Arc::strong_count(&strangers) > MAX_STRANGERS {
            continue;
        }
        let (stranger, key, dir, take_tasks) =
            (strangers.clone(), key.clone(), dir.clone(), take_tasks.clone());
        let _ = in_background(move || {
            let mut line = Line::answer(stream, &key)?;
            drop(stranger);
            match line.back.receive_json()? {
                Purpose::Tasks => take_tasks(line),
                Purpose::Socket(number) => line.join(UnixStream::connect(dir.node_socket(number))?)?,
                Purpose::Capture(number, request) => {
                    let node = Client::connect(dir.node_socket(number)).map_err(io::Error::other)?;
                    send_capture(line, node, &request)?;
                }
            }
            Ok(())
        });
    }
}

fn send_capture(mut line: Line, mut node: Client, request: &node::Command) -> io::Result<()> {
    let (mut pcapng, file) = io::pipe()?;
    let seq = node.send(request, &[file.as_fd()]).map_err(io::Error::other)?;
    drop(file);
    let (mut buffer, mut len) = (vec![0; 64 << 10], 1);
    while len > 0 {
        let [from_caller, from_node] = readable([line.back.as_fd(), pcapng.as_fd()])?;
        if from_caller {
            // The only thing that the caller asks meanwhile is to stop.
            line.back.receive()?;
            if let &node::Command::Capture { port, .. } = request {
                node.send(&node::Command::StopCapture { port }, &[]).map_err(io::Error::other)?;
            }
        }
        if from_node {
            len = pcapng.read(&mut buffer)?;
            line.out.send(&buffer[..len])?;
        }
    }
    match node.reply_to::<Value>(seq) {
        Ok(captured) => line.out.send_json(&json!({"ok": captured})),
        Err(operator::Error::Refused(why)) => line.out.send_json(&json!({"error": why})),
        Err(error) => Err(io::Error::other(error)),
    }
}

/// Plays the node for the client at the other end of `socket`.
fn receive_capture(mut line: Line, mut socket: UnixStream, mut file: File) -> io::Result<()> {
    let reply = loop {
        let [from_worker, from_client] = readable([line.back.as_fd(), socket.as_fd()])?;
        if from_client {
            if socket.read(&mut [0; 256])? == 0 {
                return Ok(());
            }
            line.out.send(&[])?;
        }
        if from_worker {
            let bytes = line.back.receive()?;
            match file.write_all(&bytes) {
                Ok(()) if bytes.is_empty() => break line.back.receive_json()?,
                Ok(()) => {}
                Err(error) => break json!({"error": format!("cannot write the capture: {error}")}),
            }
        }
    };
    writeln!(socket, "{reply}")
}

impl Cluster {
    fn call(
        &self,
        machine: usize,
        purpose: &Purpose,
        carry: impl FnOnce(Line, UnixStream) -> io::Result<()> + Send + 'static,
    ) -> Result<Client, operator::Error> {
        let member = &self.machines[machine];
        let mut line = Line::dial(member.gateway, &self.key).map_err(|error| {
            operator::Error::Refused(format!("the worker on {} does not answer: {error}", member.name))
        })?;
        line.out.send_json(purpose)?;
        let (ours, clients) = UnixStream::pair()?;
        in_background(|| carry(line, ours))?;
        Client::over(clients)
    }

    /// A connection to the operator socket of a node or a trunk on `machine`.
    pub(crate) fn dial(&self, machine: usize, number: usize) -> Result<Client, operator::Error> {
        self.call(machine, &Purpose::Socket(number), Line::join)
    }

    /// Starts a capture into `file`. The client gets its reply, and any request of the client's stops it.
    pub(crate) fn capture(
        &self,
        (machine, number): (usize, usize),
        request: node::Command,
        file: File,
    ) -> Result<Client, operator::Error> {
        self.call(machine, &Purpose::Capture(number, request), |line, ours| receive_capture(line, ours, file))
    }
}
