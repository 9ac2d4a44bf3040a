//! From a file to a checked [`Config`]: the order of reading, and the rules that join settings.

use std::collections::HashSet;
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::config::{Config, Source, port_names};
use crate::document::Node;
use crate::error::{ConfigError, Result};
use crate::fixed::FixedSchedule;
use crate::settings::{
    Destination, Dpdk, Driver, FIXED, Fabric, MAX_PORTS, PacketSwitch, Port, Route, Runtime, TABLES,
};
use crate::table::Table;
use crate::text::{self, quote};

const MAX_FILE_BYTES: u64 = 4 << 20;

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = read_file(path).map_err(|why| ConfigError::at(None, why))?;
        Self::parse(&text, path)
    }

    /// Reads a configuration's text. `path` names it in errors, and anchors the files that it names.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let named = |error: ConfigError| error.within(&path.display().to_string());
        let source = Source {
            path: path.to_owned(),
            document: Node::from_toml(text).map_err(named)?,
            schedule_text: None,
        };
        config(source).map_err(named)
    }

    /// This configuration after a JSON merge patch, such as `{"fabric": {"speedup": 1.5}}`.
    pub fn patched(&self, patch: &Value) -> Result<Self> {
        let mut source = self.source.clone();
        // The two ways to give a schedule replace each other.
        let given = |key| patch["fabric"].get(key).is_some_and(|v| !v.is_null());
        for (key, other) in [("schedule", "schedule_file"), ("schedule_file", "schedule")] {
            if given(key) {
                source.document.merge(&json!({"fabric": {other: null}}));
            }
        }
        source.document.merge(patch);
        if patch["fabric"].get("schedule_file").is_some() {
            source.schedule_text = None;
        }
        config(source).map_err(|error| match error.line {
            Some(_) => error.within(&self.source.path.display().to_string()),
            None => error,
        })
    }
}

fn read_file(path: &Path) -> Result<String, String> {
    File::open(path)
        .and_then(|file| text::read_all(file, MAX_FILE_BYTES))
        .map_err(|error| format!("cannot read {}: {error}; check the path", path.display()))
}

fn config(mut source: Source) -> Result<Config> {
    let top = Table::top(&source.document, TABLES)?;
    let fabric_table = top.table(&Fabric::SCHEMA)?;
    let mut fabric = Fabric::read(&fabric_table)?;
    let runtime = Runtime::read(&top.table(&Runtime::SCHEMA)?)?;
    let ports = ports(&top, &fabric_table)?;
    if let Some(file) = Fabric::schedule_file(&fabric_table)?
        && source.schedule_text.is_none()
    {
        let text = read_file(&source.resolve(&file));
        source.schedule_text = Some(text.map_err(|why| fabric_table.error("schedule_file", why))?);
    }
    if fabric.scheduler == FIXED {
        let schedule = fixed(&fabric_table, &fabric, ports.len(), &source)?;
        fabric.fixed_schedule = Some(Arc::new(schedule));
    } else if fabric_table.node("scheduler").is_none()
        && let Some(key) = ["schedule_file", "schedule"]
            .into_iter()
            .find(|key| fabric_table.node(key).is_some())
    {
        let why = "the default scheduler would ignore it; add scheduler = \"fixed\"";
        return Err(fabric_table.error(key, why));
    }
    let switch_table = top.table(&PacketSwitch::SCHEMA)?;
    let packet_switch = top
        .node(PacketSwitch::SCHEMA.name())
        .map(|_| PacketSwitch::read(&switch_table, fabric.line_rate))
        .transpose()?;
    let routes = routes(&top, &port_names(&ports))?;
    let dpdk = Dpdk::read(&top.table(&Dpdk::SCHEMA)?)?;
    Ok(Config {
        fabric,
        packet_switch,
        runtime,
        ports,
        routes,
        eal_args: dpdk.eal_args,
        dpdk_mtu: dpdk.mtu,
        source,
    })
}

fn fixed(table: &Table, fabric: &Fabric, ports: usize, source: &Source) -> Result<FixedSchedule> {
    let slice = Fabric::slice(table, fabric.frame)?;
    let parse = |text| FixedSchedule::parse(text, ports, slice, fabric.reconfiguration_delay);
    match (Fabric::schedule(table)?, Fabric::schedule_file(table)?) {
        (Some(text), None) => parse(text).map_err(|error| table.error("schedule", error)),
        (None, Some(file)) => {
            let text = source.schedule_text.clone().unwrap_or_default();
            parse(text).map_err(|error| error.within(&source.resolve(&file).display().to_string()))
        }
        (None, None) => {
            let why = "\"fixed\" needs a schedule; add schedule_file = \"...\"";
            Err(table.error("scheduler", why))
        }
        (Some(_), Some(_)) => {
            Err(table.error("schedule", "`schedule_file` is given too; keep one"))
        }
    }
}

fn ports(top: &Table, fabric: &Table) -> Result<Vec<Port>> {
    let tables = top.tables(&Port::SCHEMA)?;
    let numbered = |index: usize| Port {
        name: index.to_string(),
        ..Port::default()
    };
    match (Fabric::ports(fabric)?, tables.len()) {
        (Some(count), 0) => return Ok((0..count).map(numbered).collect()),
        (Some(count), given) if count != given => {
            let why = format!("there are {given} [[port]] tables, not {count}; remove this key");
            return Err(fabric.error("ports", why));
        }
        (None, 0) => {
            return Err(ConfigError::at(
                None,
                "there are no ports; add a [[port]] table with `name` and `device` for each, or \
                 for `optiq simulate` a line like `ports = 8` under [fabric]",
            ));
        }
        (_, given) if given > MAX_PORTS => {
            return Err(tables[MAX_PORTS]
                .error("port", format!("the limit is {MAX_PORTS} ports; use fewer")));
        }
        _ => {}
    }

    let mut ports: Vec<Port> = Vec::with_capacity(tables.len());
    for (index, table) in tables.iter().enumerate() {
        let port = Port::read(table, index)?;
        if ports.iter().any(|earlier| earlier.name == port.name) {
            let name = quote(&port.name);
            let why = format!("an earlier port is also named {name}; rename one");
            return Err(table.error("name", why));
        }
        if port.capture_out.is_some() && port.driver != Driver::Pcap {
            let why = "only the pcap driver writes captures; add driver = \"pcap\"";
            return Err(table.error("capture_out", why));
        }
        ports.push(port);
    }
    // A port may forward to a later one, so all names come first.
    let names = port_names(&ports);
    let outputs = tables.iter().map(|table| Port::forward_to(table, &names));
    let outputs = outputs.collect::<Result<Vec<_>, _>>()?;
    for (port, output) in ports.iter_mut().zip(outputs) {
        port.forward_to = output;
    }
    Ok(ports)
}

fn routes(top: &Table, port_names: &[&str]) -> Result<Vec<Route>> {
    let mut seen = HashSet::new();
    let mut routes = Vec::new();
    for table in top.tables(&Route::SCHEMA)? {
        let (key, destination) = match (Route::prefix(&table)?, Route::mac(&table)?) {
            (Some(prefix), None) => ("prefix", Destination::Prefix(prefix)),
            (None, Some(mac)) => ("mac", Destination::Mac(mac)),
            _ => return Err(table.error("route", "give either `prefix` or `mac`")),
        };
        if !seen.insert(destination) {
            return Err(table.error(key, "an earlier route has the same; remove one"));
        }
        routes.push(Route::read(&table, destination, port_names)?);
    }
    Ok(routes)
}
