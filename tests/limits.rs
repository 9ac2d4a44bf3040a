//! Limits on input, and the page that lists the promises.

use std::fs;
use std::path::Path;
use std::process::Command;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn an_endless_input_is_refused_quickly_in_little_memory() {
    let folder = tempfile::tempdir().unwrap();
    let fixed = "[fabric]\nports = 2\nscheduler = 'fixed'\nschedule_file = '/dev/zero'";
    fs::write(folder.path().join("fixed.toml"), fixed).unwrap();
    fs::write(folder.path().join("plain.toml"), "[fabric]\nports = 2").unwrap();
    for (arguments, limit) in [
        ("check /dev/zero", "limit"),
        ("check fixed.toml", "limit"),
        ("schedule /dev/zero --delay 1", "limit"),
        ("simulate plain.toml --trace /dev/zero", "line 1"),
        ("simulate plain.toml --flows /dev/zero", "line 1"),
        ("simulate plain.toml --flow-sizes /dev/zero", "limit"),
    ] {
        // 400 MB of address space and 20 s of processor time.
        let output = Command::new("sh")
            .args([
                "-c",
                &format!("ulimit -v 400000; ulimit -t 20; exec \"$0\" {arguments}"),
            ])
            .arg(env!("CARGO_BIN_EXE_optiq"))
            .current_dir(&folder)
            .output()
            .unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {message}");
        assert!(message.contains(limit), "{arguments}: {message}");
    }
}

fn read_sources(folder: &Path, all: &mut String) {
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path
            .extension()
            .is_some_and(|kind| kind == "rs" || kind == "py")
        {
            *all += &fs::read_to_string(path).unwrap();
        } else if path.is_dir() {
            read_sources(&path, all);
        }
    }
}

#[test]
fn every_test_that_the_promises_name_exists() {
    let mut sources = String::new();
    for folder in "config control dataplane flows python src tests".split(' ') {
        read_sources(&Path::new(ROOT).join(folder), &mut sources);
    }
    let page = fs::read_to_string(Path::new(ROOT).join("docs/promises.md")).unwrap();
    let last_cells = page
        .lines()
        .filter_map(|row| row.strip_suffix(" |")?.rsplit(" | ").next());
    let names: Vec<&str> = last_cells
        .flat_map(|cell| cell.split('`').skip(1).step_by(2))
        .collect();
    assert!(names.len() > 50);
    for name in names {
        assert!(
            ["fn", "def"]
                .iter()
                .any(|keyword| sources.contains(&format!("{keyword} {name}("))),
            "there is no test {name}"
        );
    }
}
