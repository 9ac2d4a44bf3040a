//! RotorNet's round robin (Mellette et al., SIGCOMM 2017).

use optiq_config::Network;

use super::Rows;

pub(super) fn build(&Network { nodes, uplinks, .. }: &Network) -> Result<Rows, String> {
    let shifted = |shift| {
        (0..nodes)
            .map(|node| ((node + shift) % nodes) as u16)
            .collect()
    };
    Ok(Rows::dealt((1..nodes).map(shifted).collect(), uplinks))
}
