//! Checks a change to a running switch's settings, as a whole.

use optiq_config::{Config, FIXED, Network, TABLE};
use optiq_control::Model;
use optiq_control::schedulers::BatchScheduler;
use serde_json::{Map, Value, json};

const CHANGEABLE_TABLES: [&str; 2] = ["packet_switch", "route"];
const CHANGEABLE_FABRIC: [&str; 7] = [
    "scheduler",
    "schedule",
    "slice",
    "reconfiguration_delay",
    "release",
    "voq_limit",
    "ecn_threshold",
];

const CHANGEABLE_NETWORK: [&str; 8] = [
    "topology",
    "dimensions",
    "seed",
    "routing",
    "bulk_routing",
    "bulk_dscp",
    "hop_limit",
    "table",
];

/// The settings after a JSON merge patch, or why none of it can be applied.
///
/// `own` is the user's scheduler that the switch started with. A patch that names no scheduler
/// keeps the one in force, and one that names `own` goes back to it.
pub fn check(
    config: &Config,
    model: &Model,
    own: Option<&BatchScheduler>,
    patch: Map<String, Value>,
) -> Result<(Config, Model), String> {
    let mut patch = Value::Object(patch);
    let mut next_own = model.own_scheduler();
    // Reading a file could block, and would use the switch's privileges in place of the client's.
    for (table, key) in [("fabric", "schedule"), ("network", "table")] {
        if patch[table].get(format!("{key}_file")).is_some() {
            return Err(format!(
                "{key}_file: a running switch reads no files; send the file's text as `{key}`"
            ));
        }
    }
    if let Some(network) = &config.network {
        complete_for_network(&mut patch, config, network);
        next_own = next_own.filter(|_| patch["network"]["topology"].is_null());
    }
    if let Some(fabric) = patch.get_mut("fabric").and_then(Value::as_object_mut) {
        if let Some(schedule) = fabric
            .get_mut("schedule")
            .filter(|schedule| !schedule.is_null())
        {
            if !schedule.is_string() {
                *schedule = schedule.to_string().into();
            }
            fabric.entry("scheduler").or_insert(json!(FIXED));
        }
        if let Some(name) = fabric.get("scheduler") {
            next_own = own.filter(|own| *name == own.name);
            if next_own.is_some() {
                // The settings must stay a configuration that loads without it.
                fabric.remove("scheduler");
            }
        }
    }
    let changed = config.patched(&patch).map_err(|error| error.to_string())?;
    if let Some(key) = first_difference(&fixed_part(config), &fixed_part(&changed)) {
        let network = config
            .network
            .as_ref()
            .map(|_| CHANGEABLE_NETWORK.join(", "));
        return Err(format!(
            "{} These can: {}, and under fabric {}{}",
            cannot_change(&key),
            CHANGEABLE_TABLES.join(", "),
            CHANGEABLE_FABRIC.join(", "),
            network.map_or(String::new(), |keys| format!(", and under network {keys}"))
        ));
    }
    let mut next = Model::with_scheduler(&changed, next_own).map_err(|error| error.to_string())?;
    let uplinks = |model: &Model| model.network.map(|shape| shape.uplinks);
    if uplinks(model) != uplinks(&next) {
        return Err(cannot_change("whether the scheduler is ideal"));
    }
    // The outputs keep the delays that they started with, also while there is no packet switch.
    if next.packet_switch.is_some() && next.timing != model.timing {
        return Err(cannot_change("packet_switch.propagation_delay"));
    }
    next.timing = model.timing;
    Ok((changed, next))
}

fn cannot_change(what: &str) -> String {
    format!("{what} cannot change while the switch runs; restart it for that.")
}

fn complete_for_network(patch: &mut Value, config: &Config, network: &Network) {
    if let fabric @ (Value::Null | Value::Object(_)) = &mut patch["fabric"]
        && fabric["speedup"].is_null()
    {
        // Its default depends on the scheduler.
        fabric["speedup"] = config.fabric.speedup.into();
    }
    let given = &patch["network"];
    let names_routing = ["routing", "bulk_routing"]
        .iter()
        .any(|key| !given[key].is_null());
    if !given["table"].is_null() && !names_routing && network.time_flow.is_none() {
        patch["network"]["routing"] = TABLE.into();
    }
}

fn fixed_part(config: &Config) -> Value {
    let without = |table: &mut Value, keys: &[&str]| {
        if let Some(fields) = table.as_object_mut() {
            fields.retain(|key, _| !keys.contains(&key.as_str()));
        }
    };
    let mut settings = config.to_json();
    without(&mut settings, &CHANGEABLE_TABLES);
    without(&mut settings["fabric"], &CHANGEABLE_FABRIC);
    without(&mut settings["network"], &CHANGEABLE_NETWORK);
    for port in settings["port"].as_array_mut().into_iter().flatten() {
        without(port, &["forward_to"]);
    }
    settings
}

/// The dotted path of a key whose values differ.
fn first_difference(before: &Value, after: &Value) -> Option<String> {
    let keys = [before, after]
        .into_iter()
        .filter_map(Value::as_object)
        .flat_map(Map::keys);
    let key = keys.into_iter().find(|key| before[key] != after[key])?;
    Some(
        first_difference(&before[key], &after[key])
            .map_or_else(|| key.clone(), |rest| format!("{key}.{rest}")),
    )
}
