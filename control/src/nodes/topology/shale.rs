//! Shale's round robins, one for each digit of a node's number (Amir et al., SIGCOMM 2024).

use optiq_config::Network;

use super::Rows;

pub const NAME: &str = "shale";

/// Node numbers as so many digits, of which the lowest is dimension 0.
#[derive(Clone, Copy, Debug)]
pub struct Digits {
    pub count: u32,
    pub radix: usize,
}

impl Digits {
    pub fn new(nodes: usize, count: u32) -> Result<Self, String> {
        let radix = (2_usize..).find(|radix| radix.pow(count) >= nodes);
        let radix = radix.unwrap_or_default();
        if radix.pow(count) == nodes {
            return Ok(Self { count, radix });
        }
        Err(format!(
            "with dimensions = {count} the nodes must be a whole number to that power, and {nodes} is \
             not; use {}, or change `dimensions`",
            radix.pow(count)
        ))
    }

    pub fn get(self, node: usize, dimension: u32) -> usize {
        node / self.radix.pow(dimension) % self.radix
    }

    /// The node that has this digit, and otherwise the same.
    pub fn with(self, node: usize, dimension: u32, digit: usize) -> usize {
        let weight = self.radix.pow(dimension);
        node - self.get(node, dimension) * weight + digit * weight
    }
}

pub(super) fn build(network: &Network) -> Result<Rows, String> {
    let digits = Digits::new(network.nodes, network.dimensions)?;
    let shifted = |(dimension, shift)| {
        let digit = |node| (digits.get(node, dimension) + shift) % digits.radix;
        let peer = |node| digits.with(node, dimension, digit(node)) as u16;
        (0..network.nodes).map(peer).collect()
    };
    let phase = |dimension| (1..digits.radix).map(move |shift| (dimension, shift));
    let matchings = (0..digits.count).flat_map(phase).map(shifted);
    Ok(Rows::dealt(matchings.collect(), network.uplinks))
}
