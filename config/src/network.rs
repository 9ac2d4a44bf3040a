//! The rules that join `[network]` to the other settings.

use serde_json::{Value, json};

use crate::error::Result;
use crate::fixed::check_slice;
use crate::given::Given;
use crate::rows::{Rows, Slices};
use crate::settings::{DIRECT, FIXED, Fabric, IDEAL, MAX_PORTS, Network, TABLE};
use crate::table::Table;
use crate::time_flow::TimeFlowTable;

impl Network {
    pub fn ports(&self) -> usize {
        self.nodes * self.hosts_per_node
    }

    /// `ports` is how many the rest of the file has, if it says.
    pub(crate) fn checked(table: &Table, ports: Option<usize>) -> Result<Self> {
        let has_table = ["table", "table_file"].map(|key| table.node(key).is_some());
        let routing = if has_table.contains(&true) {
            TABLE
        } else {
            DIRECT
        };
        let network = Self::read(table, ports, routing)?;
        let size = format!(
            "{} nodes with hosts_per_node = {} are {} ports",
            network.nodes,
            network.hosts_per_node,
            network.ports()
        );
        let why = match ports {
            _ if network.ports() > MAX_PORTS => {
                format!("{size}, and the limit is {MAX_PORTS}; use fewer")
            }
            Some(ports) if ports != network.ports() => {
                format!("{size}, but there are {ports}; make the two agree")
            }
            _ => return Ok(network),
        };
        Err(table.error("nodes", why))
    }

    /// Reads the schedule and the time-flow table, if the scheduler has a use for them.
    pub(crate) fn complete(
        &mut self,
        table: &Table,
        (fabric, fabric_table): (&mut Fabric, &Table),
        schedule: Option<Given>,
        time_flow: Option<Given>,
    ) -> Result<()> {
        match &fabric.scheduler[..] {
            IDEAL => return Ok(()),
            FIXED => {}
            scheduler => return self.check_batches(table, scheduler),
        }
        let (length, dark) = (
            Fabric::slice(fabric_table, fabric.frame)?,
            fabric.reconfiguration_delay,
        );
        check_slice(length, dark).map_err(|why| fabric_table.error("slice", why))?;
        let rows = match (&self.topology, schedule) {
            (Some(_), None) => None,
            (None, Some(given)) => Some(
                given
                    .parse(|text| Rows::parse(text, self.nodes, self.uplinks))?
                    .into(),
            ),
            (Some(_), Some(_)) => {
                return Err(table.error("topology", "a schedule is given too; keep one"));
            }
            (None, None) => {
                let why = "\"fixed\" needs a schedule; add topology = \"rotor\" under [network], \
                           or schedule_file = \"...\" here";
                return Err(fabric_table.error("scheduler", why));
            }
        };
        fabric.slices = Some(Slices { length, rows });

        let key = self
            .routings()
            .find_map(|(key, name)| (name == TABLE).then_some(key));
        if let Some(key) = key {
            let why = "\"table\" needs a time-flow table; add table_file = \"...\"";
            let given = time_flow.ok_or_else(|| table.error(key, why))?;
            let origin = given.origin();
            let parsed =
                given.parse(|text| TimeFlowTable::parse(text, origin, self.nodes, self.uplinks))?;
            self.time_flow = Some(parsed.into());
        }
        Ok(())
    }

    /// The key and the name of each routing. That of bulk is the second.
    pub fn routings(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let bulk = self.bulk_routing.as_deref();
        [("routing", &self.routing[..])]
            .into_iter()
            .chain(bulk.map(|name| ("bulk_routing", name)))
    }

    fn check_batches(&self, table: &Table, scheduler: &str) -> Result<()> {
        let unused = [
            ("topology", self.topology.is_some()),
            ("routing", self.routing != DIRECT),
            ("bulk_routing", self.bulk_routing.is_some()),
        ];
        let Some((key, _)) = unused.into_iter().find(|&(_, is_given)| is_given) else {
            return Ok(());
        };
        let why = format!(
            "the {scheduler} scheduler makes circuits for each batch, and routes directly; remove \
             this key, or give a `topology` and no `scheduler`"
        );
        Err(table.error(key, why))
    }
}

/// A patch that chooses circuits in one way clears the settings of the other ways. This clears them.
pub(crate) fn displaced_by(patch: &Value) -> Value {
    let given = |table: &str, key| patch[table].get(key).filter(|value| !value.is_null());
    let has_batches = given("fabric", "scheduler")
        .and_then(Value::as_str)
        .is_some_and(|name| ![FIXED, IDEAL].contains(&&name.trim().to_lowercase()[..]));
    if has_batches {
        json!({"network": {
            "topology": null, "routing": null, "bulk_routing": null, "table": null, "table_file": null
        }})
    } else if given("network", "topology").is_some() {
        json!({"fabric": {"scheduler": null, "schedule": null, "schedule_file": null}})
    } else if (given("fabric", "schedule").or(given("fabric", "schedule_file"))).is_some() {
        json!({"network": {"topology": null}})
    } else {
        json!({})
    }
}
