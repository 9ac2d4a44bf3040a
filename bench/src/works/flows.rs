//! The speed of simulated flows on a paper's network.

use std::fs;

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;

use super::simulation::time_simulation;
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::rig::Rig;

const RATE: &str = "data Mpps";
const LOADS_PERCENT: [u32; 2] = [1, 10];
const OPERA: &str = "[fabric]\nline_rate = '10G'\nslice = '100us'\nreconfiguration_delay = '10us'\n\
                     ecn_threshold = '100KB'\n[network]\nnodes = 108\nuplinks = 6\nhosts_per_node = 6\n\
                     topology = 'opera'\nrouting = 'shortest'\nhop_delay = '500ns'";
/// Half of the flows are small, and the mean is 1.7 MB, as in a web search cluster.
const SIZES: &str = "10000,0.2\n50000,0.5\n500000,0.7\n3000000,0.9\n10000000,1";
/// For each second of a round.
const FLOWS: f64 = 1000.0;
const SEGMENT_BYTES: f64 = 1448.0;

pub fn work() -> Work {
    let name = |percent| format!("optiq {percent}% load");
    let case = |percent: u32| Case::new(&name(percent), move |rig| measure(rig, percent));
    Work {
        name: "flows".into(),
        title: "DCTCP flows on a simulated Opera of 108 nodes × 6 uplinks × 6 hosts".into(),
        cases: LOADS_PERCENT.map(case).into(),
        targets: (LOADS_PERCENT
            .map(|percent| Target::new(&name(percent), RATE, Bound::AtLeast(0.5))))
        .into(),
        plotted: &[RATE],
        ..Work::default()
    }
}

/// Acknowledgements and retransmissions take time, and do not count.
fn measure(rig: &Rig, percent: u32) -> Result<Sample> {
    let folder = TempDir::new()?;
    fs::write(folder.path().join("sizes.csv"), SIZES)?;
    let count = (FLOWS * rig.time.as_secs_f64()).ceil();
    let options = format!(
        "--flow-sizes sizes.csv --load {percent}% --flow-count {count} --transport dctcp --summary summary.json"
    );
    let time = time_simulation(rig, folder.path(), OPERA, &options)?;
    let summary: Value = serde_json::from_slice(&fs::read(folder.path().join("summary.json"))?)?;
    let flows = &summary["flows"];
    ensure!(flows["unfinished"] == 0, "some flows did not finish");
    let mean_bytes = flows["mean_bytes"].as_f64().context("it ran no flows")?;
    let packets = count * mean_bytes / SEGMENT_BYTES;
    Ok(Sample::default().with(RATE, packets / time.as_secs_f64() / 1e6))
}
