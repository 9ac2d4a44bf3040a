//! Who sends to whom.

use std::path::Path;
use std::sync::Arc;

use optiq_config::{Port, text};
use optiq_control::{Circuit, Entry, Random};
use optiq_files::matrix;

use crate::failure::bad_input;
use crate::input_file;
use crate::messages::warn;

/// The skewed mix in fortieths of the load: 4 permutations have 7 each, and 12 have 1.
const HEAVY: usize = 4;
const HEAVY_SHARES: usize = 7;
const LIGHT: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Shape {
    /// Each input sends evenly to all other ports
    Uniform,
    /// Each input sends to one other port, and each output hears one input
    Permutation,
    /// Half of each other input's packets go to port 0, and the rest are uniform
    Hotspot,
    /// All other inputs send to port 0
    Incast,
    /// 4 permutations carry 70% of the load, and 12 carry 30%
    Skewed,
}

#[derive(Clone)]
pub enum Pattern {
    Shape(Shape),
    Matrix(Arc<Weights>),
}

/// A matrix of relative rates.
pub struct Weights {
    pub name: String,
    /// Each circuit with demand, and the sum of the weights up to and with its own.
    circuits: Vec<(f64, Circuit)>,
    total: f64,
    busiest_line: f64,
}

impl Weights {
    pub fn read(path: &Path, options: matrix::Options, ports: &[Port]) -> anyhow::Result<Self> {
        let (name, file) = input_file::open(path)?;
        let text = text::read_all(file, matrix::MAX_FILE_SIZE)
            .map_err(|error| bad_input(format!("cannot read {name}: {error}")))?;
        // The reader rounds up to whole numbers, which would make 0.1 and 0.9 alike.
        let scale = "1e9".parse().map_err(anyhow::Error::msg)?;
        let matrix = matrix::read(&text, matrix::Options { scale, ..options })
            .or_else(|_| matrix::read(&text, options))
            .map_err(|error| bad_input(format!("{name}, {error}")))?;
        let names: Vec<&str> = ports.iter().map(|port| &port.name[..]).collect();
        let placement = matrix::Placement::new(&matrix, &names)
            .map_err(|why| bad_input(format!("{name} {why}")))?;
        let (demand, ports) = (matrix.demand, ports.len());
        if demand.entries().is_empty() {
            return Err(bad_input(format!(
                "{name} is all zeros; give some input a rate above 0"
            )));
        }
        for warning in &placement.warnings {
            warn(format!("{name} {warning}"));
        }
        let placed = |entry: &Entry| (placement.circuit(entry.circuit), entry.cells.0 as f64);
        let mut weights: Vec<_> = demand.entries().iter().map(placed).collect();
        // So that the same demand gives the same packets, in whatever order a file has it.
        weights.sort_by_key(|&(circuit, _)| circuit);
        let (mut total, mut lines, mut circuits) = (0.0, vec![[0.0; 2]; ports], Vec::new());
        for (circuit, weight) in weights {
            lines[circuit.input.index()][0] += weight;
            lines[circuit.output.index()][1] += weight;
            total += weight;
            circuits.push((total, circuit));
        }
        let busiest_line = lines.into_iter().flatten().fold(0.0, f64::max);
        Ok(Self {
            name,
            circuits,
            total,
            busiest_line,
        })
    }
}

/// A pattern on a switch, with its permutations drawn.
pub struct Picker<'a> {
    pattern: &'a Pattern,
    ports: usize,
    permutations: Vec<Vec<usize>>,
}

impl<'a> Picker<'a> {
    pub fn new(pattern: &'a Pattern, ports: usize, random: &mut Random) -> Self {
        let count = match pattern {
            Pattern::Shape(Shape::Permutation) => 1,
            Pattern::Shape(Shape::Skewed) => HEAVY + LIGHT,
            _ => 0,
        };
        let permutations = (0..count).map(|_| random.derangement(ports)).collect();
        Self {
            pattern,
            ports,
            permutations,
        }
    }

    /// How many lines' worth all inputs send together at a load of 1.
    pub fn lines(&self) -> f64 {
        match self.pattern {
            Pattern::Shape(Shape::Incast) => (self.ports - 1) as f64,
            Pattern::Shape(_) => self.ports as f64,
            Pattern::Matrix(weights) => weights.total / weights.busiest_line,
        }
    }

    #[inline]
    pub fn pick(&self, random: &mut Random) -> Circuit {
        let shape = match self.pattern {
            Pattern::Shape(shape) => *shape,
            Pattern::Matrix(weights) => {
                let mark = random.fraction() * weights.total;
                let place = weights.circuits.partition_point(|(sum, _)| *sum < mark);
                return weights.circuits[place].1;
            }
        };
        let input = match shape {
            Shape::Incast => 1 + random.below(self.ports - 1),
            _ => random.below(self.ports),
        };
        let output = match shape {
            Shape::Incast => 0,
            Shape::Hotspot if input != 0 && random.below(2) == 0 => 0,
            Shape::Uniform | Shape::Hotspot => {
                let other = random.below(self.ports - 1);
                other + usize::from(other >= input)
            }
            Shape::Permutation => self.permutations[0][input],
            Shape::Skewed => {
                let share = random.below(HEAVY * HEAVY_SHARES + LIGHT);
                let light = share.checked_sub(HEAVY * HEAVY_SHARES);
                self.permutations[light.map_or(share / HEAVY_SHARES, |light| HEAVY + light)][input]
            }
        };
        Circuit::between(input, output)
    }
}
