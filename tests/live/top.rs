//! `optiq top` in a real terminal, which tmux provides.

use std::fs;
use std::process::Command;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::{Net, Run, Running, Switch, have, optiq, wait_for, wait_until};

/// Runs `top`, then says how it ended and whether the terminal's modes are as they were.
const SCRIPT: &str = r#"modes=$(stty -g)
sh -c 'echo $$ > pid; exec "$OPTIQ" top --interval 50ms'
echo "code $?"
[ "$modes" = "$(stty -g)" ] && echo "modes restored"
echo ended; read line"#;

/// A tmux server of the test's own.
struct Terminal {
    directory: TempDir,
    _server: Option<Running>,
}

impl Terminal {
    fn open(switch: &Switch) -> Self {
        let directory = TempDir::new().unwrap();
        let mut terminal = Self {
            directory,
            _server: None,
        };
        let mut server = terminal.tmux("-D");
        server
            .env("OPTIQ", optiq().get_program())
            .env("OPTIQ_SOCKET", switch.socket());
        terminal._server = Some(server.background());
        fs::write(terminal.directory.path().join("script"), SCRIPT).unwrap();
        wait_until("tmux", || {
            let mut session = terminal.tmux("-N new-session -d -x 80 -y 24 sh script");
            session.finish().status.success()
        });
        terminal.wait_for("q quit");
        terminal
    }

    fn tmux(&self, words: &str) -> Command {
        let mut command = Command::new("tmux");
        command
            .current_dir(&self.directory)
            .args(["-u", "-f", "/dev/null", "-S"]);
        command
            .arg(self.directory.path().join("socket"))
            .args(words.split(' '));
        command.stdin(std::process::Stdio::null());
        command
    }

    /// The screen once it shows `text`, with runs of white space as one space.
    #[track_caller]
    fn wait_for(&self, text: &str) -> String {
        wait_for(text, || {
            let screen = self.tmux("capture-pane -p -J").succeed();
            let screen = screen.split_whitespace().collect::<Vec<_>>().join(" ");
            screen.contains(text).then_some(screen)
        })
    }

    #[track_caller]
    fn expect_end(&self, text: &str) {
        let screen = self.wait_for("ended");
        assert!(
            screen.contains(text) && screen.contains("modes restored"),
            "{screen}"
        );
        let state = self
            .tmux("display -p #{alternate_on}#{cursor_flag}")
            .succeed();
        assert_eq!(state, "01\n", "the usual screen and the cursor are back");
    }
}

#[test]
fn it_shows_the_switch_and_always_restores_the_terminal() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["tmux"])) else {
        return;
    };
    let fabric = "scheduler = 'fixed'\nschedule = '-1 0'\nvoq_limit = '25 cells'";
    let switch = net.start(net.config("auto").fabric(fabric));
    let terminal = Terminal::open(&switch);
    for (from, to) in [(0, 1), (0, 1), (0, 1), (1, 0)] {
        net.host(from)
            .raw()
            .send(&net.host(from).packet_to(net.host(to), 640, 0));
    }
    for text in ["h0 · 20", "1 voq_full", "━h0━"] {
        terminal.wait_for(text);
    }
    // The height leaves room for a warning of lateness, which a busy machine may cause.
    terminal.tmux("resize-window -x 40 -y 16").succeed();
    wait_until("one panel", || {
        let screen = terminal.wait_for("h0 · 20 h1 · ·");
        screen.contains("q quit") && !screen.contains("Circuits")
    });
    terminal.tmux("send-keys Tab").succeed();
    terminal.wait_for("b/s carried");
    terminal.tmux("send-keys q").succeed();
    terminal.expect_end("code 0");

    let terminal = Terminal::open(&switch);
    let pid = fs::read_to_string(terminal.directory.path().join("pid")).unwrap();
    kill_process(
        Pid::from_raw(pid.trim().parse().unwrap()).unwrap(),
        Signal::TERM,
    )
    .unwrap();
    terminal.expect_end("code 143");

    let terminal = Terminal::open(&switch);
    switch.kill();
    terminal.expect_end("error: the switch has gone");
}

#[test]
fn without_a_terminal_it_points_to_stats() {
    let refused = optiq().args(["top", "--socket", "unused"]).finish();
    refused.expect_error(2, &["needs a terminal", "optiq stats"]);
}
