//! The live view, in headless Chromium.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::browser::Browser;
use crate::harness::{Background, Lab, eventually, is_installed, require};

/// Starts the server, and gives its address.
fn serve(lab: &Lab) -> (Background, String) {
    let server = lab.spawn("web", "web");
    eventually("the address is printed", || lab.read("web.out").ends_with('\n'));
    (server, lab.read("web.out").trim().to_owned())
}

fn node(name: &str) -> String {
    format!("[data-name='{name}'] .shape")
}

fn cable(ends: &str) -> String {
    format!("#cables [data-ends='{ends}']")
}

/// An expression for whether the path on the page goes over a cable.
fn path_takes(ends: &str) -> String {
    format!("document.querySelector(`#overlay .path[data-ends='{ends}']`) !== null")
}

fn how_many(selector: &str) -> String {
    format!("document.querySelectorAll({}).length", json!(selector))
}

/// Drags the replay's slider.
fn seek(browser: &mut Browser, position: &str) {
    browser.wait("!document.getElementById('player').hidden");
    browser.value(&format!("{{ const slider = document.getElementById('position'); slider.value = {position}; slider.dispatchEvent(new Event('input')); }}"));
}

const DIAMOND: &str = "links = ['h1 s1', 's1 s2', 's1 s3', 's2 s4', 's3 s4', 's4 h2']
switches = ['s1', 's2', 's3', 's4']
hosts = ['h1', 'h2']";

#[test]
fn cutting_a_cable_on_the_page_moves_the_path_and_can_be_replayed() {
    require!(is_installed("chromium"), "chromium");
    let lab = Lab::of(DIAMOND, "");
    let (_server, url) = serve(&lab);
    let mut page = Browser::open(&url);
    page.click(&node("h1"));
    page.click(&node("h2"));
    page.wait(&format!("{} === 6", how_many("#overlay .graph")));
    let mut ways = ["s1:2 s2:1", "s1:3 s3:1"];
    if page.value(&path_takes(ways[0])) == false {
        ways.reverse();
    }

    page.click(&cable(ways[0]));
    page.click("#cut");
    page.wait(&format!("{} && !({})", path_takes(ways[1]), path_takes(ways[0])));
    page.text(&format!("{}.cut", cable(ways[0])));
    assert!(lab.ok("events --time 0").contains(&format!("link {} down", ways[0])));

    page.wait("document.getElementById('causes').innerText.includes('2 hosts patched')");
    page.click("#causes button");
    seek(&mut page, "0");
    assert_eq!([".cable.culprit", ".host.patched"].map(|marked| page.value(&how_many(marked))), [1, 0]);
    seek(&mut page, "slider.max");
    assert_eq!(page.value(&how_many(".host.patched")), 2);
    page.click("#leave");

    page.click("#mend");
    page.wait(&format!("{} === 2", how_many("#paths li")));
    assert!(
        page.requests.iter().all(|request| request.starts_with(&url) || request == "data:,"),
        "{:?}",
        page.requests
    );
}

#[test]
fn the_page_shapes_a_cable_and_shows_load_tags_and_discovery() {
    require!(is_installed("chromium"), "chromium");
    let lab = Lab::start("linear,2");
    let (_server, url) = serve(&lab);
    let mut page = Browser::open(&url);
    page.click(&cable("s2:2 s1:2"));
    page.type_into("[name=bw]", "fast");
    page.click("#shape button");
    assert!(page.text("#refusal").contains("`fast` is not a number"));
    page.type_into("[name=bw]", "5");
    page.click("#shape button");
    eventually("the cable is shaped", || lab.ok("links").contains("bw=5"));

    page.click(&node("h1"));
    page.click(&node("h2"));
    // Notes each tag at the moment that it is popped.
    page.value(
        "window.popped = [];
        new MutationObserver((changes) => popped.push(...changes.map((change) => change.target.textContent)))
            .observe(document.getElementById('effects'), {subtree: true, attributeFilter: ['class']})",
    );
    page.click("#send");
    assert_eq!(page.wait("popped.length === 3 && popped"), json!(["2", "1", "ø"]));

    let load = lab.spawn("iperf", "iperf h1 h2 --time 120");
    page.text(&format!("{}.loaded", cable("s2:2 s1:2")));
    drop(load);

    page.click("#replay-discovery");
    seek(&mut page, "0");
    assert_eq!(page.value(&how_many(".cable.found")), 0);
    seek(&mut page, "slider.max");
    assert_eq!([".cable.found", ".node.found"].map(|found| page.value(&how_many(found))), [3, 4]);
}

#[test]
fn the_page_shows_labels_as_text_and_follows_the_lab_to_its_end() {
    require!(is_installed("chromium"), "chromium");
    let label = "<img src=x onerror=alert(1)><b>&amp;";
    let lab =
        Lab::of(&format!("links = ['h1 s1']\nhosts = ['h1']\n[switches]\ns1 = {{ label = '{label}' }}"), "");
    let (mut server, url) = serve(&lab);
    let mut page = Browser::open(&url);
    page.click(&node("s1"));
    assert_eq!(page.text("#facts dd"), label);
    assert_eq!(page.value(&how_many("img")), 0);

    lab.ok("node s9 add switch");
    page.text("[data-name=s9]");
    lab.ok("down");
    assert_eq!(server.finish(), Some(0));
    page.text(".offline");
}

#[test]
fn a_call_without_the_token_or_from_another_site_changes_nothing() {
    let lab = Lab::start("minimal");
    let (_server, url) = serve(&lab);
    let (address, token) = url.strip_prefix("http://").unwrap().split_once('/').unwrap();
    assert!(address.starts_with("127.0.0.1:"));
    let post = |path: &str, headers: &str, body: Value| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        let request = format!(
            "POST /{path} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}",
            body.to_string().len()
        );
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer.split(' ').nth(1).unwrap().to_owned()
    };
    let (path, own, cut) = (
        format!("{token}cable"),
        format!("Host: {address}"),
        json!({"ends": ["h2", "s1"], "action": "down"}),
    );
    assert_eq!(post("cable", &own, cut.clone()), "403");
    assert_eq!(post(&path, "Host: example.test", cut.clone()), "403");
    assert_eq!(post(&path, &format!("{own}\r\nOrigin: http://example.test"), cut.clone()), "403");
    assert_eq!(post(&path, &own, json!({"ends": ["h2", "nobody"], "action": "down"})), "400");
    assert!(!lab.ok("events --time 0").contains("down"));
    assert_eq!(post(&path, &own, cut), "200");
    assert!(lab.ok("events --time 0").contains("down"));
}
