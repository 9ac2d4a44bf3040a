use std::cell::Cell;
use std::time::Duration;

use anyhow::{Context, bail};

use super::Sample;
use super::target::Verdict;
use super::*;
use crate::works::{self};

fn rig() -> Rig {
    Rig {
        program: "new".into(),
        time: Duration::ZERO,
        cores: Cores::choose(None, None).unwrap(),
        overrides: serde_json::Value::Null,
        profile: None,
    }
}

/// Its rounds give these values, and fail where there is none.
fn case(name: &str, values: [Option<f64>; 3]) -> Case {
    let round = Cell::new(0);
    Case::new(name, move |_| {
        let value = values[round.replace(round.get() + 1)].context("it broke")?;
        Ok(Sample::default().with("rate", value))
    })
}

fn judge(cases: Vec<Case>, target: Target) -> (String, Option<Verdict>) {
    let work = Work {
        cases,
        targets: vec![target],
        ..Work::default()
    };
    let target = run(&work, &rig(), 3).targets.remove(0);
    let value = target.value.map_or(String::new(), |it| it.to_string());
    (value, target.verdict)
}

#[test]
fn cases_take_turns_and_each_goes_first() {
    assert!(order(3, 3).map(|it| it.1).eq([0, 1, 2, 1, 2, 0, 2, 0, 1]));
}

#[test]
fn a_ratio_is_to_the_best_peer_within_each_round() {
    for (least, verdict) in [(2.0, Verdict::Met), (2.01, Verdict::Missed)] {
        let cases = vec![
            case("ours", [2.0, 8.0, 3.0].map(Some)),
            case("slow", [1.0, 1.0, 9.0].map(Some)),
            case("fast", [1.0, 2.0, 3.0].map(Some)),
        ];
        let target = Target::new("ours", "rate", Bound::AtLeast(least)).over(&["slow", "fast"]);
        assert_eq!(judge(cases, target), ("2 (1 to 4)".into(), Some(verdict)));
    }
}

#[test]
fn no_target_is_met_by_failing_or_by_lacking_a_peer() {
    let target = || Target::new("ours", "rate", Bound::AtLeast(1.0)).over(&["peer"]);
    let (ours, peer) = ([None, Some(4.0), Some(6.0)], [9.0, 2.0, 3.0].map(Some));
    let judged = judge(vec![case("ours", ours), case("peer", peer)], target());
    assert_eq!(judged, ("2".into(), Some(Verdict::NotMeasured)));

    let absent = Case::new("peer", |_| bail!(Unavailable("no".into())));
    let judged = judge(vec![case("ours", peer), absent], target());
    assert_eq!(judged, (String::new(), Some(Verdict::NotMeasured)));
}

#[test]
fn one_bad_round_misses_a_target_of_never() {
    let cases = vec![case("ours", [0.0, 1.0, 0.0].map(Some))];
    let (_, verdict) = judge(cases, Target::new("ours", "rate", Bound::Never));
    assert_eq!(verdict, Some(Verdict::Missed));
}

#[test]
fn a_baseline_runs_the_other_program_and_is_in_every_format() {
    let measure = |rig: &Rig| {
        let rate = if rig.program == Path::new("new") {
            3.0
        } else {
            2.0
        };
        Ok(Sample::default().with("rate", rate))
    };
    let mut work = Work {
        name: "w".into(),
        cases: vec![Case::new("optiq", measure), Case::new("peer", measure)],
        plotted: &["rate"],
        ..Work::default()
    };
    add_baseline(&mut work, Path::new("old"));
    let report = Report {
        command: String::new(),
        machine: Machine::of(&rig()),
        rounds: 2,
        seconds: 0.0,
        overrides: serde_json::Value::Null,
        warnings: Vec::new(),
        works: vec![run(&work, &rig(), 2)],
    };
    assert_eq!(
        report.to_csv().unwrap(),
        "work,case,figure,peer,median,min,max,target,verdict\n\
         w,optiq,rate,,3.0,3.0,3.0,,\n\
         w,optiq (baseline),rate,,2.0,2.0,2.0,,\n\
         w,peer,rate,,3.0,3.0,3.0,,\n\
         w,optiq,rate,optiq (baseline),1.5,1.5,1.5,,\n"
    );
    assert!(
        report
            .to_string()
            .contains("optiq / optiq (baseline), rate  1.50\n")
    );
    let json = serde_json::to_value(&report).unwrap();
    assert_eq!(json["works"][0]["targets"][0]["value"]["median"], 1.5);
}

#[test]
fn every_target_names_cases_of_its_work() {
    for work in works::all() {
        let is_case = |name: &String| work.cases.iter().any(|case| case.name == *name);
        for target in &work.targets {
            assert!(
                is_case(&target.case) && target.peers.iter().all(is_case),
                "{target:?}"
            );
        }
    }
}
