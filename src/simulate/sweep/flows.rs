//! What a sweep of flows varies, and the columns that it has after all others.

use optiq_config::units::Ratio;

use super::grid::{Key, Value};
use super::table::Point;
use crate::flows::Workload;
use crate::results::{Completions, SIZE_CLASSES};
use crate::simulate::flows::Flows;
use crate::simulate::traffic::Traffic;
use crate::simulate::workload::Load;

const FIGURES: [&str; 7] = [
    "flows",
    "unfinished",
    "fct_mean_ns",
    "fct_p50_ns",
    "fct_p99_ns",
    "slowdown_p50",
    "slowdown_p99",
];

fn figures(flows: Option<&Completions>) -> [Option<String>; FIGURES.len()] {
    let fct_ns = flows.and_then(|flows| flows.fct_ns);
    let slowdown = flows.and_then(|flows| flows.slowdown);
    [
        flows.map(|flows| flows.count.to_string()),
        flows.map(|flows| flows.unfinished.to_string()),
        fct_ns.map(|ns| ns.mean.to_string()),
        fct_ns.map(|ns| ns.p50.to_string()),
        fct_ns.map(|ns| ns.p99.to_string()),
        slowdown.map(|times| times.p50.to_string()),
        slowdown.map(|times| times.p99.to_string()),
    ]
}

pub fn unswept(key: Key, traffic: &Traffic) -> Option<Value> {
    let Traffic::Flows(Flows {
        workload: Workload::Poisson(source, _),
        ..
    }) = traffic
    else {
        return None;
    };
    let millionths = (source.load * Load::FULL as f64).round() as u64;
    Some(match key {
        Key::Load => Value::Ratio(Ratio::new(millionths, Load::FULL)),
        _ => Value::Count(source.seed),
    })
}

/// Poisson flows with a point's load and seed.
pub fn varied(traffic: &Traffic, point: &Point) -> Option<Traffic> {
    let Traffic::Flows(flows) = traffic else {
        return None;
    };
    let mut flows = flows.clone();
    if let Workload::Poisson(source, _) = &mut flows.workload {
        source.load = point.settings[Key::Load as usize]?.to_f64()?;
        source.seed = point.settings[Key::Seed as usize]?.units()?;
    }
    Some(Traffic::Flows(flows))
}

fn groups(traffic: &Traffic) -> Option<&[String]> {
    match traffic {
        Traffic::Flows(flows) => Some(flows.workload.groups()),
        _ => None,
    }
}

pub fn header(traffic: &Traffic) -> Vec<String> {
    let Some(groups) = groups(traffic) else {
        return Vec::new();
    };
    let of_class = |most| FIGURES.map(|figure| format!("up_to_{most}_{figure}"));
    let all = FIGURES
        .into_iter()
        .chain(["retransmitted"])
        .map(str::to_owned);
    all.chain(SIZE_CLASSES.into_iter().flat_map(of_class))
        .chain(groups.iter().map(|name| format!("group_{name}_ns")))
        .collect()
}

pub fn row(traffic: &Traffic, point: &Point) -> Vec<String> {
    let (Some(groups), flows) = (groups(traffic), point.flows.as_ref()) else {
        return Vec::new();
    };
    let of_class = |most| {
        let mut classes = flows.iter().flat_map(|flows| &flows.by_size);
        figures(
            classes
                .find(|class| class.up_to_bytes == most)
                .map(|class| &class.flows),
        )
    };
    let of_group = |place: usize| Some(flows?.groups[place].time_ns?.to_string());
    (figures(flows.map(|flows| &flows.all)).into_iter())
        .chain([flows.map(|flows| flows.retransmitted.to_string())])
        .chain(SIZE_CLASSES.into_iter().flat_map(of_class))
        .chain((0..groups.len()).map(of_group))
        .map(Option::unwrap_or_default)
        .collect()
}
