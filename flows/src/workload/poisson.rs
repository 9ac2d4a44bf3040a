//! Flows that arrive as a Poisson process.
//!
//! A seed gives the same flows in every release, so the order of the draws must never change.

use optiq_control::{PortId, Random};
use optiq_files::flows::{Flow, Sampling, SizeDistribution};

pub struct Poisson<'a> {
    pub sizes: &'a SizeDistribution,
    /// The share of all hosts' lines that the flows' bytes would fill, without their headers.
    pub load: f64,
    pub line_bits_per_second: u64,
    /// The node of each host. There are at least two nodes.
    pub nodes: &'a [usize],
    pub seed: u64,
}

pub fn mean_bytes(sizes: &SizeDistribution) -> f64 {
    let mut last = (sizes.points[0].0, 0.0);
    let parts = sizes.points.iter().map(|&(bytes, share)| {
        let (last_bytes, last_share) = std::mem::replace(&mut last, (bytes, share));
        let usual = match sizes.sampling {
            Sampling::Steps => bytes as f64,
            Sampling::Linear => (last_bytes + bytes) as f64 / 2.0,
        };
        usual.max(1.0) * (share - last_share)
    });
    parts.sum()
}

/// The size below which lies this share of flows, which is above 0.
fn size_at(sizes: &SizeDistribution, share: f64) -> u64 {
    let place = sizes.points.partition_point(|point| point.1 < share);
    let (bytes, up_to) = sizes.points[place];
    let bytes = match (sizes.sampling, place.checked_sub(1)) {
        (Sampling::Linear, Some(before)) => {
            let (least, from) = sizes.points[before];
            least + ((bytes - least) as f64 * (share - from) / (up_to - from)).round() as u64
        }
        _ => bytes,
    };
    bytes.max(1)
}

impl Poisson<'_> {
    pub fn mean_gap_ns(&self) -> f64 {
        let offered = self.load * self.nodes.len() as f64 * self.line_bits_per_second as f64;
        mean_bytes(self.sizes) * 8e9 / offered
    }

    /// Without end, in the order of their starts.
    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let (mut random, gap_ns, hosts) = (Random(self.seed), self.mean_gap_ns(), self.nodes.len());
        // The fraction is kept apart, so that gaps stay precise however long the run.
        let (mut start_ns, mut fraction_ns) = (0u64, 0.0);
        (0u64..).map(move |id| {
            fraction_ns += random.exponential() * gap_ns;
            start_ns = start_ns.saturating_add(fraction_ns as u64);
            fraction_ns = fraction_ns.fract();
            let src = random.below(hosts);
            let mut dst = src;
            while self.nodes[dst] == self.nodes[src] {
                dst = random.below(hosts);
            }
            Flow {
                id: id.to_string(),
                src: PortId(src as u16),
                dst: PortId(dst as u16),
                bytes: size_at(self.sizes, random.fraction()),
                start_ns,
                ..Flow::default()
            }
        })
    }
}
