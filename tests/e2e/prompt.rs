//! The prompt, through a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
use nix::pty::{Winsize, openpty};

use crate::harness::{Background, DUMBNET, Sandbox, eventually, has_tap, require};

const PROMPT: &str = "dumbnet> ";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";
const UP_ARROW: &str = "\x1b[A";

struct Terminal {
    program: Background,
    keyboard: File,
    /// What has been shown and not yet waited for.
    screen: Arc<Mutex<String>>,
}

impl Terminal {
    /// Runs `dumbnet run` on a terminal of its own, and waits for the prompt.
    fn open(sandbox: &Sandbox, arguments: &str, environment: &[(&str, &str)]) -> Terminal {
        let pty = openpty(&Winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        for end in [&pty.master, &pty.slave] {
            fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).unwrap();
        }
        // With Ctrl-C ignored, as a script's background job has it.
        let mut command = sandbox.program("sh");
        command
            .args(["-c", r#"trap '' INT; exec setsid --ctty "$@""#, "sh", DUMBNET, "run"])
            .args(arguments.split(' '))
            .env("TERM", "xterm")
            .envs(environment.iter().copied());
        command
            .stdin(pty.slave.try_clone().unwrap())
            .stdout(pty.slave.try_clone().unwrap())
            .stderr(pty.slave);
        let (keyboard, screen) = (File::from(pty.master), Arc::<Mutex<String>>::default());
        let (mut display, shared) = (keyboard.try_clone().unwrap(), Arc::clone(&screen));
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = display.read(&mut bytes) {
                shared.lock().unwrap().push_str(&String::from_utf8_lossy(&bytes[..length]));
            }
        });
        let terminal = Terminal { program: command.spawn().unwrap().into(), keyboard, screen };
        terminal.shows(PROMPT);
        terminal
    }

    fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Waits for `text`, and gives all that was shown up to its end.
    #[track_caller]
    fn shows(&self, text: &str) -> String {
        eventually(&format!("the terminal shows {text:?}"), || self.screen.lock().unwrap().contains(text));
        let mut screen = self.screen.lock().unwrap();
        let end = screen.find(text).unwrap() + text.len();
        screen.drain(..end).collect()
    }

    /// Types a line, and waits for its answer and the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str, answer: &str) -> String {
        self.press(&format!("{keys}\r"));
        self.shows(answer) + &self.shows(PROMPT)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        println!("left on the screen: {:?}", self.screen.lock().map(|screen| screen.clone()));
    }
}

#[test]
fn the_prompt_completes_helps_and_remembers() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "minimal", &[]);
    terminal.enter("help", "At the prompt:");
    terminal.enter("pinga\t", "2 sent, 2 received");
    terminal.enter(UP_ARROW, "2 sent, 2 received");
    terminal.press(CTRL_D);
    assert_eq!(terminal.program.finish(), Some(0));

    let mut next = Terminal::open(&sandbox, "single,3", &[]);
    next.enter(UP_ARROW, "6 sent, 6 received");
    next.press("exit\r");
    assert_eq!(next.program.finish(), Some(0));
}

#[test]
fn ctrl_c_ends_only_the_command_in_the_foreground() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::open(&sandbox, "minimal", &[]);
    terminal.enter("sh sleep 600 &", "[1] sh sleep 600");
    terminal.press("h1 ping -c 1000 h2\r");
    terminal.shows("seq=1 ");
    terminal.press(CTRL_C);
    terminal.shows(PROMPT);
    terminal.press(&format!("half a line{CTRL_C}"));
    terminal.shows("\n");
    terminal.shows(PROMPT);
    terminal.enter("jobs", "[1] running");
    terminal.enter("pingall", "2 sent, 2 received");
    terminal.press(CTRL_D);
    assert_eq!(terminal.program.finish(), Some(0));
}

#[test]
fn colour_follows_no_color() {
    let sandbox = Sandbox::new();
    for (environment, is_coloured) in [(&[][..], true), (&[("NO_COLOR", "1")], false)] {
        let shown = Terminal::open(&sandbox, "minimal", environment).enter("nonsense", "is neither");
        assert_eq!(shown.contains("\x1b[1;31merror"), is_coloured, "{shown:?}");
    }
}

#[test]
fn a_tap_hosts_name_opens_a_shell_there_and_the_prompt_comes_back() {
    require!(has_tap(), "user namespaces and /dev/net/tun");
    let sandbox = Sandbox::new();
    let mut terminal =
        Terminal::open(&sandbox, "minimal --hosts tap", &[("SHELL", "/bin/sh"), ("PS1", "inside> ")]);
    terminal.press("h2\r");
    terminal.shows("inside> ");
    terminal.press("echo this is $(uname -n)\r");
    terminal.shows("this is h2");
    terminal.enter("exit", "\n");
    terminal.enter("pingall", "2 sent, 2 received");
}
