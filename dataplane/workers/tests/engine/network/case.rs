//! Small random networks, and traffic for them.

use fastrand::Rng;

use super::MICROSECOND_SLOTS;
use crate::traffic::Offer;

pub const ROUTINGS: [&str; 6] = ["direct", "vlb", "rotorlb", "shortest", "earliest", "table"];
pub const LONGEST_CELLS: u64 = 6;

/// Node, destination and arrival slice, and then uplink and send slice.
type TimeFlow = ((usize, usize, Option<usize>), (usize, usize));

#[derive(Clone, Debug)]
pub struct Case {
    pub nodes: usize,
    pub hosts: usize,
    pub uplinks: usize,
    /// The numerator and the denominator.
    pub speedup: (u64, u64),
    pub slice_ns: u64,
    pub dark_ns: u64,
    pub hop_ns: u64,
    pub hop_limit: u8,
    pub limit: u64,
    pub threshold: u64,
    /// By row, node and uplink.
    pub rows: Vec<Vec<Vec<Option<usize>>>>,
    /// That of bulk is the second.
    pub routings: Vec<&'static str>,
    pub table: Vec<TimeFlow>,
}

impl Case {
    pub fn random(routing: &'static str, random: &mut Rng) -> Self {
        let (nodes, uplinks) = (random.usize(2..7), random.usize(1..4));
        let dark_ns = random.choice([0, 1000, 2000, 1300]).unwrap();
        let mut case = Self {
            nodes,
            hosts: random.usize(1..3),
            uplinks,
            speedup: random.choice([(1, 1), (1, 1), (2, 1), (3, 2)]).unwrap(),
            slice_ns: dark_ns
                + 1000 * (LONGEST_CELLS + 2)
                + random.choice([0, 4000, 777, 12_345]).unwrap(),
            dark_ns,
            hop_ns: random.choice([0, 0, 500, 1000, 2400, 30_000]).unwrap(),
            hop_limit: random.u8(2..12),
            limit: random.choice([12, 40, 1000]).unwrap(),
            threshold: random.u64(..30),
            rows: Vec::new(),
            routings: vec![routing],
            table: Vec::new(),
        };
        case.routings.extend(
            (random.u8(..3) == 0)
                .then(|| random.choice(ROUTINGS))
                .flatten(),
        );
        case.shuffle_circuits(random);
        case
    }

    /// Each uplink follows a permutation, which now and then stays for the next slice.
    pub fn shuffle_circuits(&mut self, random: &mut Rng) {
        let (nodes, uplinks) = (self.nodes, self.uplinks);
        let mut held = vec![Vec::from_iter(0..nodes); uplinks];
        let row = |row| {
            for peers in &mut held {
                if row == 0 || random.bool() {
                    random.shuffle(peers);
                }
            }
            let lit = |node| {
                held.iter()
                    .map(|it| Some(it[node]).filter(|&it| it != node))
                    .collect()
            };
            (0..nodes).map(lit).collect()
        };
        let count = 1 + (self.slice_ns as usize + nodes * uplinks) % 8;
        self.rows = (0..count).map(row).collect();
        // So that the table has an entry.
        if self.rows.iter().flatten().flatten().all(Option::is_none) {
            self.rows[0][0][0] = Some(1);
        }
        self.table.clear();
        while self.table.is_empty() {
            self.fill_table(random);
        }
    }

    fn fill_table(&mut self, random: &mut Rng) {
        let count = self.rows.len();
        for pair in 0..self.nodes * self.nodes {
            let (node, destination) = (pair / self.nodes, pair % self.nodes);
            let ways =
                (0..self.uplinks).flat_map(|uplink| (0..count).map(move |row| (uplink, row)));
            let peer = |&(uplink, row): &(usize, usize)| self.rows[row][node][uplink];
            let direct = ways.clone().find(|way| peer(way) == Some(destination));
            let lit = Vec::from_iter(ways.filter(|way| peer(way).is_some()));
            let other = random.choice(lit.clone());
            let any = direct.filter(|_| random.bool()).or(random.choice(lit));
            let entries = [(None, any), (Some(random.usize(..count)), other)];
            for (arrival, way) in entries {
                if let Some(way) = way.filter(|_| random.u8(..10) > 0) {
                    self.table.push(((node, destination, arrival), way));
                }
            }
        }
    }

    pub fn ports(&self) -> usize {
        self.nodes * self.hosts
    }

    /// The settings that may change while it runs, as a patch.
    pub fn changeable(&self) -> serde_json::Value {
        let word = |peer: &Option<usize>| peer.map_or("-1".to_owned(), |it| it.to_string());
        let line = |row: &Vec<Vec<_>>| Vec::from_iter(row.iter().flatten().map(word)).join(" ");
        let entry = |((node, destination, arrival), (uplink, row)): &TimeFlow| {
            let arrival = arrival.map_or("*".to_owned(), |it| it.to_string());
            format!("{node},{destination},{arrival},{uplink},{row}\n")
        };
        serde_json::json!({
            "fabric": {
                "scheduler": "fixed",
                "schedule": Vec::from_iter(self.rows.iter().map(line)).join("\n"),
                "slice": format!("{}ns", self.slice_ns),
                "reconfiguration_delay": format!("{}ns", self.dark_ns),
                "voq_limit": format!("{} cells", self.limit),
                "ecn_threshold": format!("{} cells", self.threshold),
            },
            "network": {
                "routing": self.routings[0],
                "bulk_routing": self.routings.get(1),
                "hop_limit": self.hop_limit,
                "table": self.table.iter().map(entry).collect::<String>(),
            },
        })
    }

    /// The configuration's text after `[fabric]`.
    pub fn text(&self) -> String {
        let mut settings = self.changeable();
        settings["fabric"]["speedup"] = format!("{}/{}", self.speedup.0, self.speedup.1).into();
        let network = &mut settings["network"];
        network["hosts_per_node"] = self.hosts.into();
        network["uplinks"] = self.uplinks.into();
        network["hop_delay"] = format!("{}ns", self.hop_ns).into();
        network
            .as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
        let text = optiq_config::Config::json_to_toml(&settings).unwrap();
        text.replacen("[fabric]", MICROSECOND_SLOTS, 1)
    }

    /// In time order. It has bursts, floods and pauses, and many packets come at one time.
    pub fn traffic(&self, packets: usize, random: &mut Rng) -> Vec<Offer> {
        let (ports, mut received_ns) = (self.ports() as u16, 0);
        let (longest_gap, favourite) = (random.choice([2, 5, 40]).unwrap(), random.u16(..ports));
        let offer = |_| {
            received_ns +=
                500 * random.u64(..longest_gap) + if random.u8(..40) == 0 { 400_000 } else { 0 };
            let input = random.u16(..ports);
            Offer {
                received_ns,
                input,
                outputs: match random.u8(..20) {
                    0 => (0..ports).filter(|&it| it != input).collect(),
                    1..8 => vec![favourite],
                    _ => vec![random.u16(..ports)],
                },
                bytes: random.u32(1..=125 * LONGEST_CELLS as u32),
                is_bulk: random.bool(),
            }
        };
        (0..packets).map(offer).collect()
    }
}
