//! A folder with a configuration, and the program run in it.

use std::collections::HashMap;
use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use tempfile::TempDir;

/// A slot is 1 µs, T is 100 and C is 10.
pub const FABRIC: &str =
    "[fabric]\ncell_size = 125\nframe = \"100us\"\nreconfiguration_delay = \"5us\"\n";
pub const HEADER: &str = "received_ns,input,output,bytes\n";
pub const EXAMPLE: &str = "received_ns,input,output,bytes
0,0,1,1000
500,0,2,300
2000,2,1,500
3000,1,0,125
97500,1,2,500
";

pub struct Folder(TempDir);

impl Folder {
    /// `rest` follows [`FABRIC`] in `switch.toml`.
    pub fn new(rest: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("switch.toml", format!("{FABRIC}{rest}"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_optiq"));
        command
            .current_dir(self.0.path())
            .args(["simulate", "switch.toml"])
            .args(args.split_whitespace());
        command
    }

    pub fn run(&self, args: &str) -> Output {
        self.command(args).output().unwrap()
    }

    pub fn pipe(&self, args: &str, input: &[u8]) -> Output {
        let mut command = self.command(args);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            // The program may refuse the input before it has read it all.
            scope.spawn(move || drop(stdin.write_all(input)));
            child.wait_with_output().unwrap()
        })
    }

    /// The standard output of a run that must succeed.
    pub fn stdout(&self, args: &str) -> String {
        succeeded(self.run(args))
    }

    pub fn summary(&self, args: &str) -> serde_json::Value {
        serde_json::from_str(&self.stdout(&format!("{args} --summary -"))).unwrap()
    }

    pub fn log_of(&self, trace: impl AsRef<[u8]>) -> String {
        self.write("trace.csv", trace);
        self.stdout("--trace trace.csv --log -")
    }
}

pub fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

#[track_caller]
pub fn succeeded(output: Output) -> String {
    assert!(output.status.success(), "{}", stderr(&output));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_refused(output: &Output, words: &str) {
    let message = stderr(output);
    assert!(message.contains(words), "no {words:?} in: {message}");
    assert_eq!(output.status.code(), Some(2), "{message}");
    assert!(output.stdout.is_empty(), "results beside: {message}");
}

pub struct Row(HashMap<String, String>);

impl Row {
    pub fn text(&self, column: &str) -> &str {
        &self.0[column]
    }

    pub fn number(&self, column: &str) -> u64 {
        self.text(column).parse().unwrap()
    }
}

pub fn rows(csv: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    reader.deserialize().map(|row| Row(row.unwrap())).collect()
}

/// A column of a log, in the order of id and output.
pub fn column(log: &str, name: &str) -> Vec<u64> {
    let mut rows = rows(log);
    rows.sort_by_key(|row| (row.number("id"), row.number("output")));
    rows.iter().map(|row| row.number(name)).collect()
}

/// The peak memory in KiB. The summary goes to a full pipe, which keeps the program there to be read.
pub fn peak_memory(folder: &Folder, args: &str) -> u64 {
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    while writer.write(&[0; 4096]).is_ok() {}
    rustix::io::ioctl_fionbio(&writer, false).unwrap();
    let _ = std::fs::remove_file(folder.path("summary.json"));
    let mut child = folder
        .command(&format!("{args} --summary summary.json"))
        .stdin(Stdio::null())
        .stdout(writer)
        .spawn()
        .unwrap();
    while !folder
        .path("summary.json")
        .metadata()
        .is_ok_and(|file| file.len() > 0)
    {
        assert!(
            child.try_wait().unwrap().is_none(),
            "it ended with no summary"
        );
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    reader.read_to_end(&mut Vec::new()).unwrap();
    assert!(child.wait().unwrap().success());
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))
        .unwrap();
    peak.trim_end_matches("kB").trim().parse().unwrap()
}
