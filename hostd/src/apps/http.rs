//! An embedded host's status page: one request a connection, answered from one JSON value.

use std::fmt::Write;
use std::io;

use dumbnet_stack::time::{Duration, Instant};
use serde_json::Value;

use crate::front::{Socket, Sockets, ready};

const PORT: u16 = 80;
const MAX_CLIENTS: usize = 64;
const MAX_REQUEST_LEN: usize = 8192;
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(crate) struct Server {
    listener: Socket,
    /// Oldest first.
    clients: Vec<Client>,
}

#[derive(Debug)]
struct Client {
    socket: Socket,
    expiry: Instant,
    request: Vec<u8>,
    /// What is left to write, once the request is whole.
    response: Option<Vec<u8>>,
}

impl Server {
    pub(crate) fn new(sockets: &mut dyn Sockets) -> io::Result<Server> {
        Ok(Server { listener: sockets.listen(PORT)?, clients: Vec::new() })
    }

    /// Whether a client waits for [`Server::respond`].
    pub(crate) fn read_requests(&mut self, now: Instant, sockets: &mut dyn Sockets) -> bool {
        while let Ok((socket, _)) = sockets.accept(self.listener) {
            if self.clients.len() == MAX_CLIENTS {
                sockets.abort(self.clients.remove(0).socket);
            }
            self.clients.push(Client { socket, expiry: now + PATIENCE, request: Vec::new(), response: None });
        }
        self.clients.retain_mut(|client| {
            let goes_on = now < client.expiry && client.advance(sockets).unwrap_or(false);
            if !goes_on {
                sockets.close(client.socket);
            }
            goes_on
        });
        self.clients.iter().any(Client::is_waiting)
    }

    pub(crate) fn respond(&mut self, now: Instant, sockets: &mut dyn Sockets, status: &Value) {
        for client in self.clients.iter_mut().filter(|client| client.is_waiting()) {
            client.response = Some(response(&client.request, status).into_bytes());
        }
        self.read_requests(now, sockets);
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.clients.first().map(|client| client.expiry)
    }
}

impl Client {
    fn is_waiting(&self) -> bool {
        self.response.is_none() && (has_whole_head(&self.request) || self.request.len() > MAX_REQUEST_LEN)
    }

    /// Returns whether there is more to do.
    fn advance(&mut self, sockets: &mut dyn Sockets) -> io::Result<bool> {
        if let Some(response) = &mut self.response {
            response.drain(..ready(sockets.write(self.socket, response))?.unwrap_or(0));
            // Unread data would turn the close into a reset.
            while ready(sockets.discard(self.socket))?.is_some_and(|length| length > 0) {}
            return Ok(!response.is_empty());
        }
        let mut buffer = [0; 1024];
        while !self.is_waiting() {
            match ready(sockets.read(self.socket, &mut buffer))? {
                Some(0) => return Ok(false),
                Some(length) => self.request.extend_from_slice(&buffer[..length]),
                None => break,
            }
        }
        Ok(true)
    }
}

fn has_whole_head(request: &[u8]) -> bool {
    request.windows(2).any(|pair| pair == b"\n\n") || request.windows(3).any(|three| three == b"\n\r\n")
}

fn response(request: &[u8], status: &Value) -> String {
    let text = String::from_utf8_lossy(request);
    let words: Vec<&str> = text.lines().next().unwrap_or_default().split_ascii_whitespace().collect();
    let plain = |code, advice: &str| (code, "text/plain", format!("{advice}\n"));
    let (code, kind, body) = match words[..] {
        _ if request.len() > MAX_REQUEST_LEN => {
            plain("431 Request Header Fields Too Large", "The limit is 8 KiB.")
        }
        ["GET" | "HEAD", target, version] if version.starts_with("HTTP/1.") => match target.split('?').next()
        {
            Some("/" | "/index.html") => ("200 OK", "text/html", page(status)),
            Some("/status.json") => ("200 OK", "application/json", format!("{status:#}\n")),
            _ => plain("404 Not Found", "This host serves / and /status.json."),
        },
        [_, _, version] if version.starts_with("HTTP/1.") => {
            plain("405 Method Not Allowed", "Use GET or HEAD.")
        }
        _ => plain("400 Bad Request", "This host speaks HTTP/1.1."),
    };
    format!(
        "HTTP/1.1 {code}\r\nContent-Type: {kind}; charset=utf-8\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if words.first() == Some(&"HEAD") { "" } else { &body }
    )
}

fn page(status: &Value) -> String {
    let title = format!("DumbNet host {}", escape(status["name"].as_str().unwrap_or_default()));
    let mut page = format!("<!doctype html>\n<title>{title}</title>\n<h1>{title}</h1>\n<table>\n");
    add_rows(&mut page, "", status);
    page + "</table>\n"
}

fn add_rows(page: &mut String, name: &str, value: &Value) {
    if let Value::Object(fields) = value {
        return fields
            .iter()
            .for_each(|(field, value)| add_rows(page, format!("{name} {field}").trim_start(), value));
    }
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    let _ = writeln!(page, "<tr><th align=left>{}<td>{}", escape(name), escape(&text));
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_request_gets_its_code_and_names_stay_text() {
        let respond =
            |request: &[u8]| response(request, &serde_json::json!({"name": "<b>h1", "drops": {"<": 1}}));
        let page = respond(b"GET /?a=b HTTP/1.1\r\nHost: h1\r\n\r\n");
        assert!(
            page.starts_with("HTTP/1.1 200")
                && page.contains("host &lt;b&gt;h1")
                && page.contains("drops &lt;<td>1")
        );
        assert!(respond(b"HEAD / HTTP/1.0\n\n").ends_with("close\r\n\r\n"));
        let refused: [(&[u8], &str); 4] = [
            (b"GET /x HTTP/1.1\r\n\r\n", "404"),
            (b"PUT / HTTP/1.1\r\n\r\n", "405"),
            (b"\xff\n\n", "400"),
            (&[b'a'; 9000], "431"),
        ];
        for (request, code) in refused {
            assert_eq!(&respond(request)[9..12], code);
        }
    }
}
