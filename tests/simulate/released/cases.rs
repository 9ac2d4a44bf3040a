//! Seeded settings and traffic. The stored digests depend on every draw, so none may change.
//!
//! Two things that 0.1 had wrong are left out: a set number of `buffers`, and floods beside a set
//! `line_queue`.

use std::fmt::Write;

/// SplitMix64, so that no update of a crate changes a case.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ mixed >> 31) % limit
    }

    fn one_in(&mut self, count: u64) -> bool {
        self.below(count) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

pub struct Case {
    pub scheduler: &'static str,
    pub config: String,
    pub trace: String,
    /// The arguments that give the traffic.
    pub traffic: String,
}

impl Case {
    pub fn new(seed: u64) -> Self {
        let random = &mut Random(seed);
        let others = [
            "refined", "bvn", "double", "adjust", "solstice", "eclipse", "rotor",
        ];
        let scheduler = match random.below(4) {
            0 => "fixed",
            1 => random.pick(&others),
            _ => "greedy",
        };
        let ports = match scheduler {
            "greedy" | "fixed" => random.pick(&[2, 3, 4, 5, 8, 13, 16, 33, 70]),
            _ => random.pick(&[2, 3, 5, 8, 12]),
        };
        let gigabits = random.pick(&[1, 1, 10, 25, 100]);
        let frame_ns = (random.pick(&[40_000, 100_000, 333_000, 1_000_000]) / gigabits).max(2000);
        let mut config = format!(
            "[fabric]\nports = {ports}\nline_rate = '{gigabits}G'\nframe = '{frame_ns}ns'\n\
             scheduler = '{scheduler}'\ncell_size = {}\nspeedup = {}\nrelease = '{}'\n\
             reconfiguration_delay = '{}ns'\npropagation_delay = '{}ns'\n",
            random.pick(&[64, 64, 125, 200, 9]),
            random.pick(&["2", "2", "1", "1.7", "3"]),
            random.pick(&["phased", "eager"]),
            frame_ns / random.pick(&[5, 20, 50, 1000]) * random.below(4).min(1),
            random.pick(&[0, 0, frame_ns / 3, 7 * frame_ns]),
        );
        let has_line_queue = random.one_in(4);
        for (key, value, is_set) in [
            ("line_queue", 1 + random.below(200), has_line_queue),
            ("voq_limit", 1600 + random.below(40_000), random.one_in(2)),
            ("ecn_threshold", random.below(10_000), random.one_in(3)),
        ] {
            if is_set {
                writeln!(config, "{key} = {value}").unwrap();
            }
        }
        if scheduler == "fixed" {
            let (rows, slice_ns) = (rows(ports, random), frame_ns / 2 + random.below(frame_ns));
            writeln!(config, "slice = '{slice_ns}ns'\nschedule = '''{rows}'''").unwrap();
        }
        if random.one_in(4) {
            let (megabits, threshold) = (gigabits * (50 + random.below(300)), random.below(3000));
            let table = format!("[packet_switch]\nrate = '{megabits}M'\nthreshold = {threshold}");
            config += &table;
        }
        let (mut trace, mut traffic) = (String::new(), "--trace trace.csv".to_owned());
        if random.one_in(2) {
            trace = bursts(ports, frame_ns, !has_line_queue, random);
        } else {
            traffic = format!(
                "--workload {} --load {} --packet-size {} --packets 3000 --seed {seed}",
                random.pick(&["uniform", "permutation", "hotspot", "incast", "skewed"]),
                random.pick(&["0.05", "0.3", "0.6", "0.9", "1"]),
                random.pick(&["imix", "imix", "60", "1514"]),
            );
        }
        Self {
            scheduler,
            config,
            trace,
            traffic,
        }
    }
}

/// A rotor's shifts, of which some may be missing so that pairs are never connected.
fn rows(ports: u64, random: &mut Random) -> String {
    let mut rows = String::new();
    for shift in (1..ports).filter(|&shift| shift == 1 || shift == ports - 1 || !random.one_in(8)) {
        let row: Vec<String> = (0..ports)
            .map(|input| ((input + shift) % ports).to_string())
            .collect();
        rows += &(row.join(" ") + "\n");
    }
    rows
}

/// Bursts faster than the lines, with pauses, jumbo packets, and packets for several outputs.
fn bursts(ports: u64, frame_ns: u64, floods: bool, random: &mut Random) -> String {
    let mut trace = "id,received_ns,input,output,bytes\n".to_owned();
    let (mut id, mut now_ns, favourite) = (0, random.below(5 * frame_ns), random.below(ports));
    let gap_ns = 1 + frame_ns * random.pick(&[1, 4, 16]) / (4 * ports);
    for _ in 0..120 {
        now_ns += random.below(gap_ns) + if random.one_in(40) { 50 * frame_ns } else { 0 };
        let (input, any) = (random.below(ports), random.below(ports));
        let outputs: Vec<u64> = match random.below(20) {
            0 if floods => (0..ports).filter(|&output| output != input).collect(),
            1 if floods => (0..ports)
                .filter(|&output| output == any || random.one_in(3))
                .collect(),
            2..8 => vec![favourite],
            _ => vec![any],
        };
        let size = random.pick(&[1, 60, 64, 65, 600, 1514, 1514, 9014]);
        let most = if outputs.len() > 1 { 4 } else { 40 };
        for _ in 0..=random.below(most) {
            let bytes = if random.one_in(4) {
                1 + random.below(1600)
            } else {
                size
            };
            for output in &outputs {
                writeln!(trace, "{id},{now_ns},{input},{output},{bytes}").unwrap();
            }
            (id, now_ns) = (id + 1, now_ns + random.below(3));
        }
    }
    trace
}
