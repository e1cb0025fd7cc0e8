//! Drives headless Chromium through its DevTools pipe: JSON messages, each ended by a zero byte.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct Browser {
    child: Child,
    orders: ChildStdin,
    messages: Receiver<Value>,
    session: Value,
    calls: u64,
    /// Every address that the page has asked for.
    pub(crate) requests: Vec<String>,
    _profile: tempfile::TempDir,
}

impl Browser {
    pub(crate) fn open(url: &str) -> Browser {
        let profile = tempfile::tempdir().unwrap();
        // Chromium wants the pipe on descriptors 3 and 4, and ends when it closes. It resolves no names, so
        // it reaches nothing but the page. Its sandbox does not start as root.
        let script = r#"exec chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage \
            --disable-background-networking --no-proxy-server --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' \
            --remote-debugging-pipe --window-size=1280,900 --user-data-dir="$0" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
        let mut command = Command::new("sh");
        command.args(["-c", script]).arg(profile.path()).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let (orders, answers) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        let (sender, messages) = channel();
        std::thread::spawn(move || {
            let mut lines = BufReader::new(answers).split(0).map_while(Result::ok);
            lines.try_for_each(|line| sender.send(serde_json::from_slice(&line).unwrap()).ok())
        });
        let (session, calls, requests) = Default::default();
        let mut browser = Browser { child, orders, messages, session, calls, requests, _profile: profile };
        let target = browser.call("Target.createTarget", json!({"url": "about:blank"}))["targetId"].take();
        let attach = json!({"targetId": target, "flatten": true});
        browser.session = browser.call("Target.attachToTarget", attach)["sessionId"].take();
        browser.call("Runtime.enable", json!({}));
        browser.call("Network.enable", json!({}));
        browser.call("Page.navigate", json!({"url": url}));
        browser
    }

    /// Fails the test if the page has thrown an exception meanwhile.
    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut order = json!({"id": self.calls, "method": method, "params": params});
        if !self.session.is_null() {
            order["sessionId"] = self.session.clone();
        }
        write!(self.orders, "{order}\0").unwrap();
        loop {
            let mut message = self.messages.recv_timeout(PATIENCE).expect("Chromium should answer");
            assert!(
                message["method"] != "Runtime.exceptionThrown" && message["error"].is_null(),
                "{message}"
            );
            self.requests.extend(message["params"]["request"]["url"].as_str().map(str::to_owned));
            if message["id"] == self.calls {
                return message["result"].take();
            }
        }
    }

    /// The value of a JavaScript expression, or null if it throws.
    pub(crate) fn value(&mut self, expression: &str) -> Value {
        self.call("Runtime.evaluate", json!({"expression": expression, "returnByValue": true}))["result"]["value"].take()
    }

    /// Waits until an expression is neither false, null nor empty text, and gives its value.
    pub(crate) fn wait(&mut self, expression: &str) -> Value {
        let deadline = Instant::now() + PATIENCE;
        loop {
            match self.value(expression) {
                value if !value.is_null() && value != false && value != "" => return value,
                _ if Instant::now() > deadline => {
                    panic!("never true: {expression}\n{}", self.value("document.body.innerText"))
                }
                _ => std::thread::sleep(Duration::from_millis(50)),
            }
        }
    }

    /// Waits for an element, and gives its text.
    pub(crate) fn text(&mut self, selector: &str) -> String {
        self.wait(&format!("document.querySelector({}).textContent", json!(selector)))
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// Waits until an element is enabled and nothing covers it, then clicks it with the mouse.
    /// Cables may cross at their middles, so other points of their boxes are tried too.
    pub(crate) fn click(&mut self, selector: &str) {
        let find = format!(
            "(() => {{
                const element = document.querySelector({});
                element.scrollIntoView({{block: 'nearest'}});
                const box = element.getBoundingClientRect();
                const points = [.5, .3, .7].flatMap((x) => [.5, .3, .7].map((y) => [box.x + x * box.width, box.y + y * box.height]));
                const owner = element.closest('.cable, .node') ?? element;
                return !element.disabled && points.find((point) => owner.contains(document.elementFromPoint(...point)));
            }})()",
            json!(selector)
        );
        let at = self.wait(&find);
        for kind in ["mousePressed", "mouseReleased"] {
            self.call(
                "Input.dispatchMouseEvent",
                json!({"type": kind, "x": at[0], "y": at[1], "button": "left", "clickCount": 1}),
            );
        }
    }

    /// Clicks a field and types into it.
    pub(crate) fn type_into(&mut self, selector: &str, text: &str) {
        self.click(selector);
        self.value("document.activeElement.select()");
        self.call("Input.insertText", json!({"text": text}));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = write!(self.orders, "{}\0", json!({"id": 0, "method": "Browser.close"}));
        // The pipe closes when the browser has ended in good order.
        while self.messages.recv_timeout(Duration::from_secs(10)).is_ok() {}
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
