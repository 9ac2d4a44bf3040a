//! `optiq report`, with its pages opened in a real browser.

#[path = "live/harness/mod.rs"]
mod harness;

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Finished, Net, Run, have, optiq};

const MARKUP: &str = r#"</title></pre></svg><i id="x">'&amp;"#;

struct Folder(TempDir);

impl Folder {
    /// With the `summary.json` of a simulation.
    fn simulated(config: &str, traffic: &str) -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("first.toml", config);
        folder.write("empty.csv", "received_ns,input,output,bytes\n");
        let command = format!("simulate first.toml {traffic} --summary summary.json");
        folder.optiq(&command).expect_code(0);
        folder
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), content).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn optiq(&self, words: &str) -> Finished {
        optiq().args(words.split(' ')).current_dir(&self.0).finish()
    }

    fn page(&self) -> String {
        self.optiq("report summary.json").expect_code(0);
        self.read("summary.html")
    }
}

fn skewed(ports: usize) -> Folder {
    let config = format!("[fabric]\nports = {ports}");
    Folder::simulated(&config, "--workload skewed --packets 20000 --seed 7")
}

/// Lays each page out in a frame of a laptop's width, and lists what a reader would find there.
const INSPECTOR: &str = r#"<script>onload = () => {
    const found = [...document.querySelectorAll("iframe")].map(frame => {
        const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
        const shown = all("svg").filter(svg => !svg.closest("details"));
        const sticksOut = svg => [...svg.querySelectorAll("text, rect, polyline")].some(part => {
            const inner = part.getBoundingClientRect(), outer = svg.getBoundingClientRect();
            return inner.left < outer.left - 1 || inner.right > outer.right + 1 || inner.bottom > outer.bottom + 1;
        });
        return {
            text: page.body.innerText,
            listings: all("pre").map(listing => listing.textContent),
            pictures: shown.filter(svg => svg.getBoundingClientRect().height > 80).length,
            cut_off: shown.filter(sticksOut).map(svg => svg.ariaLabel),
            foreign: all("i, script, link, [src], [href]").length,
            too_wide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
        };
    });
    document.body.textContent = [...new TextEncoder().encode(JSON.stringify(found))].join(" ");
}</script>"#;

fn browse(pages: &[String]) -> Vec<Value> {
    let folder = Folder(TempDir::new().unwrap());
    let frames = pages.iter().map(|page| {
        let page = page.replace('&', "&amp;").replace('"', "&quot;");
        format!(r#"<iframe width=1200 height=800 srcdoc="{page}"></iframe>"#)
    });
    let frames: String = frames.collect();
    folder.write(
        "all.html",
        format!("<!doctype html><meta charset=utf-8>{INSPECTOR}{frames}"),
    );
    let dom = Command::new("chromium")
        .args([
            "--headless",
            "--disable-gpu",
            "--user-data-dir=profile",
            "--dump-dom",
        ])
        // It cannot make its sandbox as root. With no name resolved it reaches no network.
        .args([
            "--no-sandbox",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            "--disable-background-networking",
        ])
        .arg(folder.0.path().join("all.html"))
        .current_dir(&folder.0)
        .succeed();
    let body = dom
        .split_once("<body>")
        .unwrap()
        .1
        .split('<')
        .next()
        .unwrap();
    let bytes: Vec<u8> = body.split(' ').map(|byte| byte.parse().unwrap()).collect();
    serde_json::from_slice(&bytes).unwrap()
}

#[test]
fn every_kind_of_run_is_shown_in_a_browser() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["chromium"])) else {
        return;
    };
    let switch = net.start(net.config("auto"));
    // Frames are sampled, so one packet may not be enough.
    harness::wait_until("a sampled frame", || {
        net.host(0)
            .raw()
            .send(&net.host(0).packet_to(net.host(1), 640, 0));
        switch.stats()["sample_frames"] != json!([])
    });
    let live = Folder(TempDir::new().unwrap());
    live.write("summary.json", switch.stop().summary.to_string());

    let fixed = "[fabric]\nports = 3\nspeedup = 1\nscheduler = 'fixed'\nvoq_limit = '20kB'\n\
                 schedule = '4 3600 1/2/0 400 -1/-1/-1 3600 2/0/1 400 -1/-1/-1'\n\
                 [packet_switch]\nrate = '100M'";
    let fixed = Folder::simulated(fixed, "--workload uniform --packets 20000");
    let empty = Folder::simulated("[fabric]\nports = 2", "--trace empty.csv");
    let names = format!("[[port]]\nname = '''{MARKUP}'''\n[[port]]\nname = '<i>'");
    let named = Folder::simulated(&names, "--workload uniform --packets 100");
    let mut summary: Value = serde_json::from_str(&named.read("summary.json")).unwrap();
    for text in ["/version", "/settings/fabric/frame", "/workload/workload"] {
        *summary.pointer_mut(text).unwrap() = MARKUP.into();
    }
    summary["warnings"] = json!([MARKUP]);
    summary["verdict"]["reasons"] =
        json!([{"cause": "", "packets": 1, "share": 1, "text": format!("why {MARKUP}")}]);
    summary["verdict"]["cure"] = MARKUP.into();
    named.write("summary.json", summary.to_string());
    let warning = format!("Warning: {MARKUP}");

    let flows = Folder::simulated(
        "[fabric]\nports = 4",
        "--collective incast --size 90kB --rounds 3",
    );
    let grouped = Folder::simulated("[fabric]\nports = 4", "--collective incast --size 1");
    let mut summary: Value = serde_json::from_str(&grouped.read("summary.json")).unwrap();
    for text in ["/flows/transport", "/flows/groups/0/name"] {
        *summary.pointer_mut(text).unwrap() = MARKUP.into();
    }
    grouped.write("summary.json", summary.to_string());

    let cases: [(&Folder, u64, &[&str]); 9] = [
        (
            &live,
            8,
            &[
                "This run is",
                "Transit, p99",
                "Live run",
                "Lateness, p99",
                "under the 3T bound",
                "optiq run",
            ],
        ),
        (
            &skewed(8),
            7,
            &["Simulation", "of 20,000 received", "3T bound 3.00 ms"],
        ),
        (&skewed(64), 7, &["All 64 ports"]),
        (&skewed(200), 7, &["sum of 4 × 4 VOQs"]),
        (
            &fixed,
            6,
            &[
                "every 8.00 ms",
                "voq_full",
                "packet switch",
                "do not guarantee",
            ],
        ),
        (&empty, 0, &["No packet was received"]),
        (&named, 7, &[&warning]),
        (
            &flows,
            10,
            &["Slowdown by size", "up to 100 kB", "incast 3"],
        ),
        (&grouped, 9, &[MARKUP]),
    ];
    let found = browse(&cases.map(|(folder, ..)| folder.page()));
    assert_eq!(found.len(), cases.len());
    for (page, (_, pictures, phrases)) in found.iter().zip(cases) {
        let text = page["text"].as_str().unwrap();
        for phrase in phrases {
            assert!(text.contains(phrase), "no {phrase:?} in {text}");
        }
        assert!(!text.contains("NaN"), "{text}");
        let layout = json!([
            page["pictures"],
            page["cut_off"],
            page["foreign"],
            page["too_wide"]
        ]);
        assert_eq!(layout, json!([pictures, [], 0, false]), "{phrases:?}");
    }

    // The command and settings on the page give the same results again.
    for index in [1, 4, 7] {
        let listing = |at: usize| found[index]["listings"][at].as_str().unwrap();
        let again = Folder(TempDir::new().unwrap());
        again.write("switch.toml", listing(1));
        again
            .optiq(listing(0).strip_prefix("optiq ").unwrap())
            .expect_code(0);
        assert_eq!(
            again.read("summary.json"),
            cases[index].0.read("summary.json")
        );
    }
}

#[test]
fn what_is_not_a_sound_summary_is_refused_and_the_old_page_kept() {
    let folder = skewed(4);
    let (page, good) = (folder.page(), folder.read("summary.json"));
    let with = |pointer: &str, value: Value| {
        let mut summary: Value = serde_json::from_str(&good).unwrap();
        *summary.pointer_mut(pointer).unwrap() = value;
        summary.to_string()
    };
    for (content, message) in [
        (String::new(), "it is empty"),
        (folder.read("empty.csv"), "not an optiq summary"),
        (
            r#"{"end": {"sum_sent": 1}}"#.to_owned(),
            "not an optiq summary",
        ),
        (
            r#"{"format": 2, "version": "9.0", "ports": 1}"#.to_owned(),
            "format 2, from optiq \"9.0\"",
        ),
        (good[..good.len() / 2].to_owned(), "damaged: EOF"),
        (
            good.replace("\"delay_ns\"", "\"other\""),
            "missing field `delay_ns`",
        ),
        (with("/sent", json!("many")), "line 1 column"),
        (with("/queued", json!(u64::MAX)), "do not add up"),
        (with("/voqs/0/input", json!(4)), "`voqs` names a port"),
        (
            with("/sample_frames/0/demand/0/1", json!(4)),
            "`sample_frames` names a port",
        ),
        (with("/settings", json!(3)), "`settings`"),
    ] {
        folder.write("summary.json", content);
        folder
            .optiq("report summary.json")
            .expect_error(2, &["summary.json: ", message]);
        assert_eq!(folder.read("summary.html"), page);
    }
    folder
        .optiq("report /dev/zero")
        .expect_error(2, &["not an optiq summary"]);

    folder.write("latin1.json", b"{\"version\": \"\xe9\"}");
    folder
        .optiq("report latin1.json")
        .expect_error(2, &["save it as UTF-8"]);
    let utf16 = format!("\u{feff}{good}");
    folder.write(
        "summary.json",
        utf16
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    assert_eq!(folder.page(), page);
    folder
        .optiq("report summary.json -o summary.json")
        .expect_error(2, &["overwrite"]);
}

#[test]
fn no_extreme_number_makes_it_panic() {
    fn numbers(value: &Value, pointer: String, all: &mut Vec<String>) {
        match value {
            Value::Number(_) => all.push(pointer),
            Value::Array(items) => items
                .iter()
                .take(1)
                .for_each(|item| numbers(item, format!("{pointer}/0"), all)),
            Value::Object(fields) => fields
                .iter()
                .for_each(|(key, item)| numbers(item, format!("{pointer}/{key}"), all)),
            _ => {}
        }
    }
    let folder = skewed(4);
    let good: Value = serde_json::from_str(&folder.read("summary.json")).unwrap();
    let mut pointers = Vec::new();
    numbers(&good, String::new(), &mut pointers);
    for pointer in pointers {
        for extreme in [0, u64::MAX] {
            let mut summary = good.clone();
            *summary.pointer_mut(&pointer).unwrap() = extreme.into();
            folder.write("summary.json", summary.to_string());
            let ended = folder.optiq("report summary.json -o -");
            let is_sound =
                matches!(ended.status.code(), Some(0 | 2)) && !ended.stdout.contains("NaN");
            assert!(is_sound, "{pointer} = {extreme}: {}", ended.stderr);
        }
    }
}
