//! The settings and the command that repeat a run.

use optiq_config::Config;
use optiq_config::text::shell_quote;

use super::html::{listing, note};
use crate::results::{Mode, Summary, count};

pub fn settings(summary: &Summary) -> String {
    let (traffic, arguments) = match (
        summary.mode,
        summary
            .workload
            .as_ref()
            .and_then(|flags| flags.as_object()),
    ) {
        (Mode::Live, _) => (" and send the same traffic", "run switch.toml".to_owned()),
        (Mode::Simulation, None) if summary.started_unix_ns.is_some() => (
            " beside the same captures",
            "simulate switch.toml".to_owned(),
        ),
        (Mode::Simulation, None) => (
            " with the same trace",
            "simulate switch.toml --trace TRACE".to_owned(),
        ),
        (Mode::Simulation, Some(flags)) => ("", format!("simulate switch.toml{}", options(flags))),
    };
    let model = &summary.model;
    let mut html = note(&format!(
        "Save the settings below as switch.toml, then run this{traffic}:"
    ));
    html += &listing(&format!("optiq {arguments} --summary summary.json"));
    if summary.mode == Mode::Live {
        html += &note(
            "In a lab, use “optiq lab up --config switch.toml” in place of “optiq run switch.toml”.",
        );
    }
    if let (Mode::Live, Some(serde_json::Value::Object(flags))) = (summary.mode, &summary.workload)
    {
        html += &listing(&format!("optiq lab flows{}", options(flags)));
    }
    if summary.changes > 0 {
        html += &note("The settings were changed during the run. These are the last.");
    }
    // A lab's socket is in a directory that goes with the lab, and no result depends on it.
    let mut settings = summary.settings.clone();
    if let Some(runtime) = settings
        .get_mut("runtime")
        .and_then(|table| table.as_object_mut())
    {
        runtime.shift_remove("control_socket");
    }
    html += &listing(&Config::json_to_toml(&settings).unwrap_or_default());
    html + &note(&format!(
        "From these: a slot is {} ns, T is {} slots, C is {} cell times, and a VOQ holds {} cells.",
        model.slot_ns,
        count(model.frame_slots),
        count(model.delay_cells),
        count(model.voq_limit_cells)
    ))
}

/// A workload's flags as they would follow a command.
fn options(flags: &serde_json::Map<String, serde_json::Value>) -> String {
    let words = flags.iter().map(|(name, value)| {
        let value = (value.as_str()).map_or_else(|| value.to_string(), str::to_owned);
        shell_quote(&format!("--{}={value}", name.replace('_', "-")))
    });
    words.map(|word| format!(" {word}")).collect()
}
