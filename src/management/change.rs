//! Checks a change to a running switch's settings, as a whole.

use optiq_config::{Config, FIXED};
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
    if let Some(fabric) = patch.get_mut("fabric").and_then(Value::as_object_mut) {
        // Reading a file could block, and would use the switch's privileges in place of the client's.
        if fabric.contains_key("schedule_file") {
            return Err("schedule_file: a running switch reads no files; send the file's text as `schedule`".to_owned());
        }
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
        return Err(format!(
            "{key} cannot change while the switch runs; restart it for that. These can: {}, and under fabric {}",
            CHANGEABLE_TABLES.join(", "),
            CHANGEABLE_FABRIC.join(", ")
        ));
    }
    let model = Model::with_scheduler(&changed, next_own).map_err(|error| error.to_string())?;
    Ok((changed, model))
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
