//! A socket program that is a host in a lab: it echoes TCP and UDP on port 7, or calls a host that does.
//!
//! ```text
//! cargo build --release --example echo
//! dumbnet run linear,3 --program h3=target/release/examples/echo --program 'h2=target/release/examples/echo h3' \
//!     -c 'sleep 1' -c logs
//! ```

use std::error::Error;
use std::io::{self, Read, Write};
use std::thread;
use std::time::Duration;

use dumbnet_hostd::{Host, UdpSocket};

const PORT: u16 = 7;

fn main() -> Result<(), Box<dyn Error>> {
    let host = Host::join()?;
    match std::env::args().nth(1) {
        None => serve(&host)?,
        Some(server) => call(&host, &server)?,
    }
    host.serve();
    Ok(())
}

fn serve(host: &Host) -> io::Result<()> {
    let (listener, datagrams) = (host.listen(PORT)?, host.bind(PORT)?);
    thread::spawn(move || echo_datagrams(&datagrams));
    loop {
        let (stream, _) = listener.accept()?;
        thread::spawn(move || io::copy(&mut &stream, &mut &stream));
    }
}

fn echo_datagrams(socket: &UdpSocket) -> io::Result<()> {
    let mut buffer = vec![0; 65_536];
    loop {
        let (length, from) = socket.recv_from(&mut buffer)?;
        socket.send_to(&buffer[..length], from)?;
    }
}

fn call(host: &Host, server: &str) -> io::Result<()> {
    let address = host.address_of(server)?;
    // The lab starts its hosts together, so the server may not be listening yet.
    let mut stream = loop {
        match host.connect((address, PORT)) {
            Ok(stream) => break stream,
            Err(_) => thread::sleep(Duration::from_millis(100)),
        }
    };
    write!(stream, "hello from {}", host.name())?;
    stream.finish()?;
    let mut echo = String::new();
    stream.read_to_string(&mut echo)?;
    let (paths, links) = (host.paths(address)?.len(), host.view()?.len());
    println!("{server} echoed {echo:?}; paths to it: {paths}; links in view: {links}");
    Ok(())
}
