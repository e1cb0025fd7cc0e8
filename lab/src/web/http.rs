//! As much HTTP as one page needs: one small request on each connection, and a thread to answer it.

use std::fmt::Display;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

/// The most bytes in a request, headers included. Browsers send every cookie of `localhost` along.
const MAX_REQUEST_LEN: usize = 32 << 10;
const MAX_CONNECTIONS: usize = 64;
/// The time that a client has to send its request, and again to take the answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// The page may load and call nothing but its own files, and may not be framed.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

#[derive(Debug, PartialEq)]
pub(super) struct Request {
    pub(super) method: String,
    pub(super) path: String,
    pub(super) host: Option<String>,
    pub(super) origin: Option<String>,
    pub(super) body: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Status {
    Ok = 200,
    BadRequest = 400,
    Forbidden = 403,
    NotFound = 404,
    RequestTimeout = 408,
    Conflict = 409,
    ContentTooLarge = 413,
}

pub(super) struct Response {
    pub(super) status: Status,
    pub(super) kind: &'static str,
    pub(super) body: String,
}

impl Response {
    pub(super) fn text(status: Status, text: impl Display) -> Response {
        Response { status, kind: "text/plain; charset=utf-8", body: text.to_string() }
    }
}

/// Answers requests from now until the process ends.
pub(super) fn serve(
    listener: TcpListener,
    answer: impl Fn(&Request) -> Response + Send + Sync + 'static,
) -> io::Result<()> {
    let answer = Arc::new(answer);
    let accept = move || {
        for stream in listener.incoming() {
            match stream {
                // Each connection's thread holds one reference.
                Ok(stream) if Arc::strong_count(&answer) <= MAX_CONNECTIONS => {
                    let answer = Arc::clone(&answer);
                    let _ = thread::Builder::new().spawn(move || converse(stream, &*answer));
                }
                Ok(_) => {}
                // Out of descriptors: some will be free soon.
                Err(_) => thread::sleep(Duration::from_millis(100)),
            }
        }
    };
    thread::Builder::new().name("web".to_owned()).spawn(accept).map(drop)
}

fn converse(mut stream: TcpStream, answer: &impl Fn(&Request) -> Response) -> io::Result<()> {
    let Response { status, kind, body } = match receive(&mut stream) {
        Ok(request) => answer(&request),
        Err(status @ Status::ContentTooLarge) => {
            Response::text(status, format!("a request may have {MAX_REQUEST_LEN} bytes"))
        }
        Err(status) => Response::text(status, "that was not a whole HTTP/1 request"),
    };
    let head = format!(
        "HTTP/1.1 {} {status:?}\r\nContent-Type: {kind}\r\nContent-Length: {}\r\nContent-Security-Policy: {POLICY}\r\n\
         X-Content-Type-Options: nosniff\r\nReferrer-Policy: same-origin\r\nCache-Control: no-store\r\n\
         Connection: close\r\n\r\n",
        status as u16,
        body.len()
    );
    stream.set_write_timeout(Some(PATIENCE))?;
    stream.write_all((head + &body).as_bytes())?;
    stream.shutdown(Shutdown::Write)
}

fn receive(stream: &mut TcpStream) -> Result<Request, Status> {
    let deadline = Instant::now() + PATIENCE;
    let (mut buffer, mut length) = (vec![0; MAX_REQUEST_LEN], 0);
    loop {
        // A timeout of zero is an error, so this also ends a request that trickles in.
        let left = deadline.saturating_duration_since(Instant::now());
        match stream.set_read_timeout(Some(left)).and_then(|()| stream.read(&mut buffer[length..])) {
            Ok(0) => return Err(Status::BadRequest),
            Ok(read) => length += read,
            Err(_) => return Err(Status::RequestTimeout),
        }
        if let Some(request) = parse(&buffer[..length])? {
            return Ok(request);
        }
    }
}

/// Gives `None` while more is to come.
pub(super) fn parse(bytes: &[u8]) -> Result<Option<Request>, Status> {
    let mut headers = [httparse::EMPTY_HEADER; 64];
    let mut head = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(head_len) = head.parse(bytes).map_err(|_| Status::BadRequest)? else {
        return if bytes.len() < MAX_REQUEST_LEN { Ok(None) } else { Err(Status::ContentTooLarge) };
    };
    let header = |name: &str| match head
        .headers
        .iter()
        .filter(|header| header.name.eq_ignore_ascii_case(name))
        .collect::<Vec<_>>()[..]
    {
        [] => Ok(None),
        [one] => Ok(Some(String::from_utf8_lossy(one.value).into_owned())),
        _ => Err(Status::BadRequest),
    };
    let body_len: usize =
        header("content-length")?.map_or(Ok(0), |text| text.parse()).map_err(|_| Status::BadRequest)?;
    if header("transfer-encoding")?.is_some() {
        return Err(Status::BadRequest);
    }
    if body_len > MAX_REQUEST_LEN - head_len {
        return Err(Status::ContentTooLarge);
    }
    let (host, origin) = (header("host")?, header("origin")?);
    let [method, path] = [head.method, head.path].map(|word| word.unwrap_or_default().to_owned());
    Ok(bytes.get(head_len..head_len + body_len).map(|body| Request {
        method,
        path,
        host,
        origin,
        body: body.to_vec(),
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_complete_only_with_its_whole_body() {
        let bytes = b"POST /a HTTP/1.1\r\nHOST: h\r\nContent-Length: 2\r\n\r\n{}";
        assert!((0..bytes.len()).all(|length| parse(&bytes[..length]) == Ok(None)));
        let request = parse(bytes).unwrap().unwrap();
        assert_eq!((request.host.as_deref(), &request.body[..]), (Some("h"), &b"{}"[..]));
    }

    #[test]
    fn a_request_past_the_limit_is_refused_before_it_has_come() {
        let announced = format!("POST / HTTP/1.1\r\nContent-Length: {MAX_REQUEST_LEN}\r\n\r\n");
        assert_eq!(parse(announced.as_bytes()), Err(Status::ContentTooLarge));
        assert_eq!(
            parse(format!("GET /{}", "a".repeat(MAX_REQUEST_LEN - 5)).as_bytes()),
            Err(Status::ContentTooLarge)
        );
    }

    #[test]
    fn an_ambiguous_request_is_refused() {
        for headers in ["Host: a\r\nHost: b", "Transfer-Encoding: chunked", "Content-Length: -1"] {
            assert_eq!(
                parse(format!("POST / HTTP/1.1\r\n{headers}\r\n\r\n").as_bytes()),
                Err(Status::BadRequest)
            );
        }
    }
}
