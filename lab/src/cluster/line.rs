//! A TCP connection to a worker, on which each record proves that its sender has the lab's key.
//!
//! Both sides first send a nonce, and the keys of the two directions come from the lab's key and both
//! nonces. A record's tag covers its place in the stream, so none can be replayed, here or on another line.
//!
//! ```text
//! length (4) | bytes | tag (16)
//! ```

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::key::{Key, TAG_LEN, random};

const NONCE_LEN: usize = 16;
/// How long the far side has for each step of proving itself.
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
/// Far above the hosts file of the largest lab.
const MAX_RECORD_LEN: usize = 64 << 20;

/// One direction of a line.
pub(crate) struct Half {
    stream: Arc<TcpStream>,
    key: Key,
    records: u64,
}

pub(crate) struct Line {
    pub(crate) out: Half,
    pub(crate) back: Half,
}

impl Line {
    pub(crate) fn dial(address: SocketAddr, key: &Key) -> io::Result<Line> {
        Line::shake_hands(TcpStream::connect_timeout(&address, HANDSHAKE_LIMIT)?, key, true)
    }

    pub(super) fn answer(stream: TcpStream, key: &Key) -> io::Result<Line> {
        Line::shake_hands(stream, key, false)
    }

    fn shake_hands(mut stream: TcpStream, key: &Key, is_caller: bool) -> io::Result<Line> {
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(HANDSHAKE_LIMIT))?;
        let (ours, mut theirs) = (random::<NONCE_LEN>()?, [0; NONCE_LEN]);
        stream.write_all(&ours)?;
        stream.read_exact(&mut theirs)?;
        let stream = Arc::new(stream);
        let half = |from: &[u8], to: &[u8], is_callers: bool| {
            let key = key.derive(&[b"line", &[is_callers.into()], from, to]);
            Half { stream: stream.clone(), key, records: 0 }
        };
        let mut line = Line { out: half(&ours, &theirs, is_caller), back: half(&theirs, &ours, !is_caller) };
        // The proof is an empty record, so a stranger is given no memory.
        line.out.send(&[])?;
        line.back.receive_at_most(0)?;
        stream.set_read_timeout(None).map(|()| line)
    }

    /// Carries bytes both ways between the line and `socket`, until either closes.
    pub(super) fn join(mut self, mut socket: UnixStream) -> io::Result<()> {
        let mut buffer = vec![0; 16 << 10];
        loop {
            let [from_line, from_socket] = readable([self.back.as_fd(), socket.as_fd()])?;
            if from_line {
                socket.write_all(&self.back.receive()?)?;
            }
            if from_socket {
                match socket.read(&mut buffer)? {
                    0 => return Ok(()),
                    len => self.out.send(&buffer[..len])?,
                }
            }
        }
    }
}

/// Waits until one of two descriptors can be read, or has ended.
pub(super) fn readable(descriptors: [BorrowedFd<'_>; 2]) -> io::Result<[bool; 2]> {
    let mut waits = descriptors.map(|descriptor| PollFd::new(descriptor, PollFlags::POLLIN));
    match poll(&mut waits, PollTimeout::NONE) {
        Err(error) if error != nix::errno::Errno::EINTR => Err(error.into()),
        _ => Ok(waits.map(|wait| wait.any() == Some(true))),
    }
}

impl Half {
    fn next_place(&mut self) -> [u8; 8] {
        self.records += 1;
        self.records.to_be_bytes()
    }

    pub(super) fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (len, place) = (u32::try_from(bytes.len()).map_err(io::Error::other)?, self.next_place());
        (&*self.stream).write_all(&[&len.to_be_bytes()[..], bytes, &self.key.tag(&[&place, bytes])].concat())
    }

    pub(super) fn receive(&mut self) -> io::Result<Vec<u8>> {
        self.receive_at_most(MAX_RECORD_LEN)
    }

    fn receive_at_most(&mut self, most: usize) -> io::Result<Vec<u8>> {
        let refusal = || io::Error::new(io::ErrorKind::PermissionDenied, "it does not have this lab's key");
        let (place, mut len, mut tag) = (self.next_place(), [0; 4], [0; TAG_LEN]);
        let mut stream = &*self.stream;
        stream.read_exact(&mut len)?;
        let len = Some(u32::from_be_bytes(len) as usize).filter(|&len| len <= most).ok_or_else(refusal)?;
        let mut bytes = vec![0; len];
        stream.read_exact(&mut bytes)?;
        stream.read_exact(&mut tag)?;
        if self.key.verifies(&[&place, &bytes], &tag) { Ok(bytes) } else { Err(refusal()) }
    }

    pub(crate) fn send_json(&mut self, value: &impl Serialize) -> io::Result<()> {
        self.send(&serde_json::to_vec(value)?)
    }

    pub(crate) fn receive_json<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        Ok(serde_json::from_slice(&self.receive()?)?)
    }

    /// Ends both directions.
    pub(crate) fn hang_up(&self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}

impl AsFd for Half {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    fn call(callers: &Key, answerers: Key) -> [io::Result<Line>; 2] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let answerer = std::thread::spawn(move || Line::answer(listener.accept()?.0, &answerers));
        [Line::dial(address, callers), answerer.join().unwrap()]
    }

    #[test]
    fn neither_side_takes_a_line_from_another_lab() {
        let lines = call(&Key::new().unwrap(), Key::new().unwrap());
        assert!(lines.iter().all(Result::is_err));
    }

    #[test]
    fn a_record_passes_once_and_only_on_its_own_line() {
        let key = Key::new().unwrap();
        let [mut caller, mut answerer] = call(&key, key.clone()).map(Result::unwrap);
        caller.out.send(b"stop s1").unwrap();
        let mut record = [0; 4 + 7 + TAG_LEN];
        while answerer.back.stream.peek(&mut record).unwrap() < record.len() {}
        assert_eq!(answerer.back.receive().unwrap(), b"stop s1");

        let [other_caller, other_answerer] = call(&key, key.clone()).map(Result::unwrap);
        for (from, mut to) in [(caller, answerer), (other_caller, other_answerer)] {
            (&*from.out.stream).write_all(&record).unwrap();
            assert_eq!(to.back.receive().unwrap_err().kind(), io::ErrorKind::PermissionDenied);
        }
    }
}
