//! Keeps out the machine's other users, who can reach a loopback port, and other sites in the user's browser.

use std::fs::File;
use std::io::{self, Read};
use std::net::SocketAddr;

use super::http::Request;

pub(super) struct Guard {
    /// The first part of every path. There is no cookie, since a browser would send that to every local port.
    token: String,
}

impl Guard {
    pub(super) fn new() -> io::Result<Guard> {
        let mut bytes = [0; 16];
        File::open("/dev/urandom")?.read_exact(&mut bytes)?;
        Ok(Guard { token: format!("{:032x}", u128::from_be_bytes(bytes)) })
    }

    pub(super) fn url(&self, address: SocketAddr) -> String {
        format!("http://{address}/{}/", self.token)
    }

    /// Gives the rest of the request's path, or the reason to refuse it.
    pub(super) fn admit<'a>(&self, request: &'a Request) -> Result<&'a str, &'static str> {
        // A site whose name has been pointed at loopback still sends its own name. Any port will do, for `ssh -L`.
        let host = request.host.as_deref().unwrap_or_default();
        let name = host
            .rsplit_once(':')
            .filter(|(_, port)| port.parse::<u16>().is_ok())
            .map_or(host, |(name, _)| name);
        if !["127.0.0.1", "localhost", "[::1]"].contains(&name) {
            return Err("this page is served only as 127.0.0.1 or localhost");
        }
        if request.origin.as_ref().is_some_and(|origin| origin.strip_prefix("http://") != Some(host)) {
            return Err("another site may not use this page");
        }
        let path = request.path.split('?').next().unwrap_or_default();
        match path.strip_prefix('/').and_then(|path| path.split_once('/')) {
            Some((token, rest)) if self.is_token(token) => Ok(rest),
            _ => Err("open the whole address that `dumbnet web` printed, with its token and its last `/`"),
        }
    }

    /// Takes as long wherever the first wrong character is.
    fn is_token(&self, given: &str) -> bool {
        let difference =
            given.bytes().zip(self.token.bytes()).fold(0, |difference, (a, b)| difference | (a ^ b));
        given.len() == self.token.len() && difference == 0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn admits(path: &str, host: Option<&str>, origin: Option<&str>) -> bool {
        let (host, origin) = (host.map(str::to_owned), origin.map(str::to_owned));
        let request =
            Request { method: "POST".to_owned(), path: path.to_owned(), host, origin, body: Vec::new() };
        Guard { token: "secret".to_owned() }.admit(&request) == Ok("state")
    }

    #[test]
    fn the_whole_token_is_needed() {
        assert!(admits("/secret/state", Some("127.0.0.1:8000"), None));
        for path in ["/state", "//state", "/secre/state", "/secrets/state", "/Secret/state", "secret/state"] {
            assert!(!admits(path, Some("127.0.0.1:8000"), None), "{path}");
        }
    }

    #[test]
    fn the_host_must_be_loopback_by_name() {
        assert!(admits("/secret/state", Some("localhost:9"), None));
        for host in [None, Some("example.test:8000"), Some("localhost.example.test"), Some("localhost:x")] {
            assert!(!admits("/secret/state", host, None), "{host:?}");
        }
    }

    #[test]
    fn an_origin_must_be_the_page_itself() {
        assert!(admits("/secret/state", Some("localhost:9"), Some("http://localhost:9")));
        for origin in ["null", "http://localhost:10", "http://example.test"] {
            assert!(!admits("/secret/state", Some("localhost:9"), Some(origin)), "{origin}");
        }
    }
}
