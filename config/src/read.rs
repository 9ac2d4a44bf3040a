//! From a file to a checked [`Config`]: the order of reading, and the rules that join settings.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::config::{Config, Source, port_names};
use crate::document::Node;
use crate::error::{ConfigError, Result};
use crate::fixed::FixedSchedule;
use crate::given::{Files, Given, SCHEDULE, TIME_FLOW, read_file};
use crate::network::displaced_by;
use crate::settings::{
    Destination, Dpdk, Driver, FIXED, Fabric, IDEAL, MAX_PORTS, Network, PacketSwitch, Port, Route,
    Runtime, TABLES,
};
use crate::table::Table;
use crate::text::quote;

const MAX_FILE_BYTES: u64 = 4 << 20;

impl Config {
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = read_file(path, MAX_FILE_BYTES).map_err(|why| ConfigError::at(None, why))?;
        Self::parse(&text, path)
    }

    /// Reads a configuration's text. `path` names it in errors, and anchors the files that it names.
    pub fn parse(text: &str, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let named = |error: ConfigError| error.within(&path.display().to_string());
        let source = Source {
            path: path.to_owned(),
            document: Node::from_toml(text).map_err(named)?,
            files: Files::new(),
        };
        config(source).map_err(named)
    }

    /// This configuration after a JSON merge patch, such as `{"fabric": {"speedup": 1.5}}`.
    pub fn patched(&self, patch: &Value) -> Result<Self> {
        let mut source = self.source.clone();
        // The two ways to give a text replace each other.
        for keys in [SCHEDULE, TIME_FLOW] {
            let is_there = source.document.find(keys.table).is_some();
            for (key, other) in [(keys.in_place, keys.file), (keys.file, keys.in_place)] {
                if is_there && !patch[keys.table][key].is_null() {
                    source.document.merge(&json!({keys.table: {other: null}}));
                }
            }
            if patch[keys.table].get(keys.file).is_some() {
                source.files.remove(keys.file);
            }
        }
        if self.network.is_some() {
            source.document.merge(&displaced_by(patch));
        }
        source.document.merge(patch);
        config(source).map_err(|error| match error.line {
            Some(_) => error.within(&self.source.path.display().to_string()),
            None => error,
        })
    }
}

fn config(mut source: Source) -> Result<Config> {
    let top = Table::top(&source.document, TABLES)?;
    let (fabric_table, network_table) = (top.table(&Fabric::SCHEMA)?, top.table(&Network::SCHEMA)?);
    let folder = source.resolve("");
    let schedule = SCHEDULE.read(&fabric_table, &folder, &mut source.files)?;
    let has_network = top.node(Network::SCHEMA.name()).is_some();
    let has_slices =
        has_network && (schedule.is_some() || network_table.node("topology").is_some());
    let mut fabric = Fabric::read(&fabric_table, has_slices)?;
    let runtime = Runtime::read(&top.table(&Runtime::SCHEMA)?)?;
    let mut ports = ports(&top, &fabric_table)?;
    let mut network = None;
    if has_network {
        let count = (!ports.is_empty()).then_some(ports.len());
        let network = network.insert(Network::checked(&network_table, count)?);
        let time_flow = TIME_FLOW.read(&network_table, &folder, &mut source.files)?;
        let fabric = (&mut fabric, &fabric_table);
        network.complete(&network_table, fabric, schedule, time_flow)?;
        ports.extend((ports.len()..network.ports()).map(numbered));
    } else if ports.is_empty() {
        return Err(ConfigError::at(
            None,
            "there are no ports; add a [[port]] table with `name` and `device` for each, or \
             for `optiq simulate` a line like `ports = 8` under [fabric]",
        ));
    } else {
        fabric.fixed_schedule = fixed(&fabric_table, &fabric, ports.len(), schedule)?;
    }
    let switch_table = top.table(&PacketSwitch::SCHEMA)?;
    let packet_switch = top
        .node(PacketSwitch::SCHEMA.name())
        .map(|_| PacketSwitch::read(&switch_table, fabric.line_rate))
        .transpose()?;
    if packet_switch.is_some() && (has_network || fabric.scheduler == IDEAL) {
        let why = "a packet switch stands beside the circuits of a single switch; remove it, or \
                   [network] and scheduler = \"ideal\"";
        return Err(top.error(PacketSwitch::SCHEMA.name(), why));
    }
    let routes = routes(&top, &port_names(&ports))?;
    let dpdk = Dpdk::read(&top.table(&Dpdk::SCHEMA)?)?;
    Ok(Config {
        fabric,
        network,
        packet_switch,
        runtime,
        ports,
        routes,
        eal_args: dpdk.eal_args,
        dpdk_mtu: dpdk.mtu,
        source,
    })
}

/// The fixed schedule of a single switch, if its scheduler follows one.
fn fixed(
    table: &Table,
    fabric: &Fabric,
    ports: usize,
    given: Option<Given>,
) -> Result<Option<Arc<FixedSchedule>>> {
    let slice = (fabric.scheduler == FIXED).then(|| Fabric::slice(table, fabric.frame));
    match (given, slice.transpose()?) {
        (Some(given), Some(slice)) => {
            let dark = fabric.reconfiguration_delay;
            let schedule = given.parse(|text| FixedSchedule::parse(text, ports, slice, dark))?;
            Ok(Some(schedule.into()))
        }
        (None, Some(_)) => {
            let why = "\"fixed\" needs a schedule; add schedule_file = \"...\"";
            Err(table.error("scheduler", why))
        }
        (Some(given), None) if table.node("scheduler").is_none() => {
            Err(given.error("the default scheduler would ignore it; add scheduler = \"fixed\""))
        }
        _ => Ok(None),
    }
}

fn numbered(index: usize) -> Port {
    Port {
        name: index.to_string(),
        ..Port::default()
    }
}

/// None, if the file has neither `[[port]]` tables nor a count.
fn ports(top: &Table, fabric: &Table) -> Result<Vec<Port>> {
    let tables = top.tables(&Port::SCHEMA)?;
    match (Fabric::ports(fabric)?, tables.len()) {
        (Some(count), 0) => return Ok((0..count).map(numbered).collect()),
        (Some(count), given) if count != given => {
            let why = format!("there are {given} [[port]] tables, not {count}; remove this key");
            return Err(fabric.error("ports", why));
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
