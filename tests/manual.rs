//! The manual's links, and the shell completions and man pages that the Debian package installs.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

fn optiq(arguments: &[&str]) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_optiq"));
    let output = command.args(arguments).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn completions_know_the_commands_and_their_options() {
    for shell in ["bash", "zsh", "fish"] {
        let script = optiq(&["completions", shell]);
        assert!(
            script.contains("simulate") && script.contains("summary"),
            "{shell}"
        );
    }
}

#[test]
fn every_command_has_a_page() {
    let directory = tempfile::tempdir().unwrap();
    optiq(&["manual", directory.path().to_str().unwrap()]);
    let page = |name| fs::read_to_string(directory.path().join(name)).unwrap();
    assert!(page("optiq-run.1").contains(r"\-\-summary"));
    assert!(page("optiq-lab-up.1").contains(r"\-\-hosts"));
    assert_eq!(page("optiq.1"), optiq(&["manual"]));
}

/// The Markdown files in `folder`, and down to `depth` folders below it.
fn pages(folder: &Path, depth: usize) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|kind| kind == "md") {
            found.push(path);
        } else if depth > 0 && path.is_dir() && !path.ends_with("target") {
            found.extend(pages(&path, depth - 1));
        }
    }
    found
}

/// A page without its blocks of code.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("```").step_by(2).collect()
}

/// The anchor that GitHub gives a line, if that is a heading.
fn anchor(line: &str) -> Option<String> {
    let title = line.strip_prefix('#')?.trim_start_matches('#').trim();
    let mut anchor = title.to_lowercase().replace(' ', "-");
    anchor.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
    Some(anchor)
}

fn has_section(page: &Path, section: &str) -> bool {
    let text = prose(page);
    text.lines().filter_map(anchor).any(|it| it == section)
}

#[test]
fn every_relative_link_and_anchor_resolves() {
    let pages = pages(Path::new(env!("CARGO_MANIFEST_DIR")), 1);
    assert!(pages.len() > 10);
    let mut broken = Vec::new();
    for page in pages {
        for rest in prose(&page).split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, section) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            let resolves = target.exists() && (section.is_empty() || has_section(&target, section));
            if !resolves && !link.contains("://") {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links: {broken:#?}");
}
