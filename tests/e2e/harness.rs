//! Runs `dumbnet` in a folder of its own, and checks that each test leaves nothing behind.
//!
//! ```ignore
//! let lab = Lab::start("linear,3 --link bw=100");
//! lab.ok("link s1 s2 down");
//! eventually("the cut is known", || lab.json("discovered")["switches"].as_array().unwrap().len() == 1);
//! ```

use std::collections::BTreeSet;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::ops::Deref;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigHandler, Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

pub(crate) const DUMBNET: &str = env!("CARGO_BIN_EXE_dumbnet");

/// How long anything may take on a heavily loaded machine.
const LIMIT: Duration = Duration::from_secs(90);
const NOBODY: u32 = 65534;

/// A path in the checkout, such as `topologies/diamond.toml`.
pub(crate) fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// Waits for a condition, and fails the test if it never holds.
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + LIMIT;
    while !holds() {
        assert!(Instant::now() < deadline, "it never came true that {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Ends the test as skipped unless a condition holds. With `DUMBNET_NO_SKIP=1` that is a failure.
macro_rules! require {
    ($condition:expr, $what:expr) => {
        if !$condition {
            return $crate::harness::skip($what);
        }
    };
}
pub(crate) use require;

#[track_caller]
pub(crate) fn skip(needed: &str) {
    assert!(std::env::var_os("DUMBNET_NO_SKIP").is_none_or(|value| value != "1"), "this test needs {needed}");
    // Straight to the stream, because the test runner hides what a passing test prints.
    let line = format!("\nSKIPPED {}: needs {needed}\n", std::thread::current().name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}

pub(crate) fn is_installed(program: &str) -> bool {
    std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()).any(|dir| dir.join(program).exists())
}

/// Whether this user can have TAP hosts and TAP cables.
pub(crate) fn has_tap() -> bool {
    static WORKS: LazyLock<bool> = LazyLock::new(|| Sandbox::new().allows_tap());
    *WORKS
}

pub(crate) fn signal(pid: impl TryInto<i32>, signal: Signal) {
    kill(Pid::from_raw(pid.try_into().ok().filter(|&pid| pid > 0).unwrap()), signal).unwrap();
}

/// Tests that a script started with `&` ignore SIGINT, and so would each command until it has set up its own signals.
#[allow(unsafe_code, reason = "only `signal` changes what a child inherits")]
fn heed_interruptions() {
    // SAFETY: no handler is installed.
    unsafe { nix::sys::signal::signal(Signal::SIGINT, SigHandler::SigDfl) }.unwrap();
}

/// The cables of `topo show --json` or `discovered --json`, each as its two sorted ends.
pub(crate) fn cables(topology: &Value) -> BTreeSet<[String; 2]> {
    let cable = |link: &Value| {
        let mut ends =
            ["a", "b"].map(|end| format!("{}:{}", link[end].as_str().unwrap(), link[format!("{end}_port")]));
        ends.sort();
        ends
    };
    topology["links"].as_array().unwrap().iter().map(cable).collect()
}

/// The value of `key` in each object of a JSON array.
pub(crate) fn column(objects: &Value, key: &str) -> Vec<Value> {
    objects.as_array().unwrap().iter().map(|object| object[key].clone()).collect()
}

/// A working folder and a run directory that no other test shares. Dropping it checks that no process is left.
pub(crate) struct Sandbox {
    dir: tempfile::TempDir,
    drops_root: bool,
    /// The words before `dumbnet` in each command.
    wrapper: Vec<String>,
}

impl Sandbox {
    pub(crate) fn new() -> Sandbox {
        Sandbox {
            dir: tempfile::Builder::new().prefix("dumbnet-test-").tempdir_in("/tmp").unwrap(),
            drops_root: false,
            wrapper: Vec::new(),
        }
    }

    /// Runs everything as an ordinary user, with /dev/net/tun as distributions have it, even if the tests run as root.
    pub(crate) fn without_root() -> Sandbox {
        let mut sandbox = Sandbox::new();
        if nix::unistd::geteuid().is_root() {
            sandbox.drops_root = true;
            // Through `cp`, so that no child of this process inherits the copy open for writing.
            assert!(Command::new("cp").arg(DUMBNET).arg(sandbox.path("dumbnet")).status().unwrap().success());
            fs::set_permissions(sandbox.path("dumbnet"), fs::Permissions::from_mode(0o755)).unwrap();
            fs::create_dir(sandbox.path("dev")).unwrap();
            std::os::unix::fs::chown(sandbox.path(""), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        sandbox
    }

    /// Has another program start each command from now on.
    pub(crate) fn run_under(&mut self, wrapper: Vec<String>) {
        self.wrapper = wrapper;
    }

    pub(crate) fn allows_tap(&self) -> bool {
        let checks = self.json("doctor")["checks"].as_array().unwrap().clone();
        checks
            .iter()
            .filter(|check| check["name"].as_str().unwrap().starts_with("TAP") && check["ok"] == true)
            .count()
            == 2
    }

    /// A path in the working folder, in which every command runs.
    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_default()
    }

    /// Any program, with the sandbox's folder and environment.
    pub(crate) fn program(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.dir.path()).stdin(Stdio::null());
        command.env("DUMBNET_RUN_DIR", self.path("run")).env("XDG_STATE_HOME", self.path("state"));
        command.env_remove("DUMBNET_LAB").env_remove("RUST_LOG").env_remove("NO_COLOR");
        command
    }

    /// `dumbnet` with the words of `line`, which are split as a shell would.
    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = self.program(if self.drops_root { "unshare" } else { DUMBNET });
        if let Some((program, words)) = self.wrapper.split_first() {
            command = self.program(program);
            command.args(words).arg(DUMBNET);
        } else if self.drops_root {
            let tun = "mount -t tmpfs none dev && mknod -m 666 dev/tun c 10 200 && mount --bind dev/tun /dev/net/tun";
            let user = format!("setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups");
            command.args(["--mount", "sh", "-c", &format!("{tun} && exec {user} ./dumbnet \"$@\""), "sh"]);
        }
        command.args(shlex::split(line).unwrap());
        command
    }

    pub(crate) fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    /// Runs a command that must end with `status`, and gives its standard output and standard error.
    #[track_caller]
    pub(crate) fn expect(&self, status: i32, line: &str) -> (String, String) {
        let output = self.output(line);
        let [out, err] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert_eq!(output.status.code(), Some(status), "dumbnet {line}\n{out}{err}");
        (out, err)
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        self.expect(0, line).0
    }

    pub(crate) fn succeeds(&self, line: &str) -> bool {
        self.output(line).status.success()
    }

    /// The message for a command that must be refused as bad input.
    #[track_caller]
    pub(crate) fn refuses(&self, line: &str) -> String {
        self.expect(2, line).1
    }

    /// Adds `--json` to a command that must succeed and print exactly one value.
    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Starts a command in the background. Its standard output and standard error go to the files `NAME.out` and `NAME.err`.
    pub(crate) fn spawn(&self, name: &str, line: &str) -> Background {
        heed_interruptions();
        let [out, err] =
            ["out", "err"].map(|stream| fs::File::create(self.path(&format!("{name}.{stream}"))).unwrap());
        Background(self.command(line).stdin(Stdio::piped()).stdout(out).stderr(err).spawn().unwrap())
    }

    /// Starts a lab with the arguments of `dumbnet run`, and returns once it is up.
    #[track_caller]
    pub(crate) fn start(self, arguments: &str) -> Lab {
        let mut command = self.command(&format!("run {arguments}"));
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(fs::File::create(self.path("lab.err")).unwrap());
        let mut prompt = Background(command.spawn().unwrap());
        let _ = prompt.stdin.as_mut().unwrap().write_all(b"echo up\n");
        let mut answer = String::new();
        BufReader::new(prompt.stdout.as_mut().unwrap()).read_line(&mut answer).unwrap();
        assert_eq!(answer, "up\n", "dumbnet run {arguments}\n{}", self.read("lab.err"));
        Lab { prompt, sandbox: self }
    }

    /// Every living process that descends from a command of this sandbox, which its environment tells.
    pub(crate) fn processes(&self) -> Vec<i32> {
        let mark = format!("DUMBNET_RUN_DIR={}", self.path("run").display());
        let pids =
            fs::read_dir("/proc").unwrap().filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let is_marked =
            |environment: Vec<u8>| environment.split(|&byte| byte == 0).any(|pair| pair == mark.as_bytes());
        pids.filter(|pid| fs::read(format!("/proc/{pid}/environ")).is_ok_and(is_marked)).collect()
    }

    /// The folders of labs, living or dead.
    pub(crate) fn lab_folders(&self) -> usize {
        fs::read_dir(self.path("run")).map_or(0, Iterator::count)
    }
}

impl Drop for Sandbox {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for pid in self.processes() {
                let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
            }
        } else {
            eventually("no process is left", || self.processes().is_empty());
        }
    }
}

/// A process that is killed when it is dropped.
pub(crate) struct Background(Child);

impl Background {
    /// Waits for the end, and gives the exit status, or none after a signal.
    #[track_caller]
    pub(crate) fn finish(&mut self) -> Option<i32> {
        eventually("the command has ended", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }
}

impl From<Child> for Background {
    fn from(child: Child) -> Background {
        Background(child)
    }
}

impl Deref for Background {
    type Target = Child;

    fn deref(&self) -> &Child {
        &self.0
    }
}

impl std::ops::DerefMut for Background {
    fn deref_mut(&mut self) -> &mut Child {
        &mut self.0
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// A running lab in a sandbox. A `dumbnet run` holds it, so it ends even if the tests are killed.
pub(crate) struct Lab {
    pub(crate) prompt: Background,
    sandbox: Sandbox,
}

impl Lab {
    #[track_caller]
    pub(crate) fn start(arguments: &str) -> Lab {
        Sandbox::new().start(arguments)
    }

    /// Starts the topology in `toml`.
    #[track_caller]
    pub(crate) fn of(toml: &str, options: &str) -> Lab {
        let sandbox = Sandbox::new();
        sandbox.write("lab.toml", toml);
        sandbox.start(&format!("lab.toml {options}"))
    }

    /// What `status --json` says of one node.
    pub(crate) fn node(&self, name: &str) -> Value {
        self.json("status")["nodes"]
            .as_array()
            .unwrap()
            .iter()
            .find(|node| node["name"] == name)
            .unwrap()
            .clone()
    }

    pub(crate) fn pid(&self, name: &str) -> i64 {
        self.node(name)["pid"].as_i64().unwrap()
    }

    /// Waits until every pair of hosts can talk.
    #[track_caller]
    pub(crate) fn heals(&self) {
        eventually("every host reaches every other", || self.succeeds("pingall --timeout 2"));
    }
}

impl Deref for Lab {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}
