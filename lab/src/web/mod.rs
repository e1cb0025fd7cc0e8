//! `web`: a live picture of a lab, as one page that this program serves on loopback.

mod actions;
mod guard;
mod http;
mod live;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::Arc;

use argh::FromArgs;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use self::guard::Guard;
use self::http::{Request, Response, Status};
use self::live::Live;
use crate::cli::{Command, Context};
use crate::console::{self, say};
use crate::error::{Error, OrFail, Result};
use crate::lab::Lab;
use crate::process;
use crate::run_dir::LabName;
use crate::timeline::Timeline;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 9] = [
    ("", "text/html; charset=utf-8", include_str!("page/index.html")),
    ("style.css", "text/css; charset=utf-8", include_str!("page/style.css")),
    ("main.js", SCRIPT, include_str!("page/main.js")),
    ("common.js", SCRIPT, include_str!("page/common.js")),
    ("drawing.js", SCRIPT, include_str!("page/drawing.js")),
    ("inspector.js", SCRIPT, include_str!("page/inspector.js")),
    ("replay.js", SCRIPT, include_str!("page/replay.js")),
    ("route.js", SCRIPT, include_str!("page/route.js")),
    ("viewport.js", SCRIPT, include_str!("page/viewport.js")),
];

/// Serve a live picture of the lab, and print its address. Ends with Ctrl-C, or with the lab.
#[derive(FromArgs)]
#[argh(subcommand, name = "web", example = "web &    at the prompt, to keep typing commands while you watch")]
pub(crate) struct Web {
    /// the port on 127.0.0.1; any free one by default
    #[argh(option, default = "0")]
    port: u16,
    /// print the address as JSON
    #[argh(switch)]
    json: bool,
}

impl Command for Web {
    fn run(self, context: &Context) -> Result<()> {
        let interruptions = process::interruptions().or_cannot("receive signals")?;
        let live = Live::new(context.lab()?);
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, self.port)).map_err(|cause| {
            Error::usage(format!(
                "cannot listen on port {}: {cause}; leave --port out to get a free one",
                self.port
            ))
        })?;
        let guard = Guard::new().or_cannot("make a token")?;
        let url = guard.url(listener.local_addr().or_cannot("listen")?);
        let site = Arc::new(Site { lab: context.lab_name()?, guard, live });
        let mut timeline = Timeline::follow(context.lab()?)?;
        let shared = Arc::clone(&site);
        http::serve(listener, move |request| shared.answer(request)).or_cannot("start a thread")?;
        if self.json {
            console::json(&json!({"url": url}))?;
        } else {
            say!("{url}");
        }
        while timeline.is_live() && interruptions.is_empty() {
            site.live.record(timeline.next());
        }
        Ok(())
    }
}

struct Site {
    lab: LabName,
    guard: Guard,
    live: Live,
}

impl Site {
    fn answer(&self, request: &Request) -> Response {
        let name = match self.guard.admit(request) {
            Ok(name) => name,
            Err(why) => return Response::text(Status::Forbidden, why),
        };
        let file = FILES.iter().find(|(file, ..)| *file == name);
        match (request.method.as_str(), file) {
            ("GET", Some(&(_, kind, text))) => Response { status: Status::Ok, kind, body: text.to_owned() },
            ("POST", None) => match self.call(name, &request.body) {
                Some(Ok(value)) => {
                    Response { status: Status::Ok, kind: "application/json", body: value.to_string() }
                }
                Some(Err(error @ Error::Usage(_))) => Response::text(Status::BadRequest, error),
                Some(Err(error)) => Response::text(Status::Conflict, error),
                None => Response::text(Status::NotFound, "there is no such call"),
            },
            _ => Response::text(Status::NotFound, "there is no such page"),
        }
    }

    /// Each action has its own connection to the lab, so that a slow one holds up no other.
    fn call(&self, name: &str, body: &[u8]) -> Option<Result<Value>> {
        let lab = || Lab::connect(&self.lab);
        Some(match name {
            "state" => parse(body).and_then(|known| self.live.state(&known)),
            "discovery" => lab().and_then(|lab| actions::discovery(&lab)),
            "cable" => parse(body).and_then(|order| actions::change_cable(&mut lab()?, order)),
            "node" => parse(body).and_then(|order| actions::change_node(&mut lab()?, order)),
            "paths" => parse(body).and_then(|pair| actions::paths(&lab()?, &pair)),
            "ping" => parse(body).and_then(|pair| actions::ping(&lab()?, &pair)),
            "traffic" => parse(body).and_then(|pair| actions::traffic(&lab()?, &pair)),
            _ => return None,
        })
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T> {
    serde_json::from_slice(body).map_err(|cause| Error::usage(format!("the call's JSON is wrong: {cause}")))
}

/// Whether a server with a new token would act on these bytes.
#[cfg(feature = "fuzzing")]
pub(crate) fn admits_stranger(bytes: &[u8]) -> bool {
    let request = http::parse(bytes).ok().flatten();
    request.is_some_and(|request| Guard::new().is_ok_and(|guard| guard.admit(&request).is_ok()))
}
