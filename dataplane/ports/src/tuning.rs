//! A NIC's settings with which a port works, and is not the modelled one or is slow.

use optiq_config::Driver;

use crate::af_xdp;
use crate::choice::{Machine, Objection};
use crate::error::Fault;
use crate::nic::Nic;

/// One thread reads all of a port's queues, and each costs memory.
const MOST_USEFUL_QUEUES: u32 = 8;

/// The features that merge packets: the kernel's name, ethtool's, and the usual one.
const MERGES: [[&str; 3]; 3] = [
    ["rx-gro", "gro", "GRO"],
    ["rx-gro-hw", "rx-gro-hw", "hardware GRO"],
    ["rx-lro", "lro", "LRO"],
];

pub fn advice(machine: &Machine, driver: Driver, nic: &Nic) -> Vec<Fault> {
    if !nic.link.is_physical() {
        return Vec::new();
    }
    let name = &nic.link.name;
    let is_xdp = machine.xdp_buffers(driver, nic).is_some();
    let is_native = is_xdp && af_xdp::lack_of_native_xdp(nic).is_none();
    let mut faults = Vec::new();
    if nic.pauses {
        faults.push(Fault::new(
            "pause frames are on, which hold packets back outside the model and hide drops",
            format!("turn them off with `ethtool -A {name} autoneg off rx off tx off`"),
        ));
    }
    // Native XDP comes before GRO, and its drivers stop hardware GRO themselves.
    let merges =
        |[feature, ..]: &[&str; 3]| nic.has(feature) && (!is_native || *feature == "rx-lro");
    for [_, option, usual] in MERGES.into_iter().filter(merges) {
        faults.push(Fault::new(
            format!("{usual} merges packets, which loses their times and may change their headers"),
            format!("turn it off with `ethtool -K {name} {option} off`"),
        ));
    }
    if is_xdp && nic.queues.in_use > MOST_USEFUL_QUEUES {
        faults.push(Fault::new(
            format!(
                "one thread reads its {} queues, and each takes memory",
                nic.queues.in_use
            ),
            format!("have fewer with `ethtool -L {name} combined 1`"),
        ));
    }
    // An old kernel does not say whether the cure would help.
    let may_have_xdp = nic.xdp.is_some() || nic.quirks().has_early_zero_copy;
    if driver == Driver::Auto
        && may_have_xdp
        && let Some(Objection::Setting(fault)) = machine.objection_to_xdp(nic)
    {
        let cause = format!(
            "it gets af_packet, which is slower, because {}",
            fault.cause
        );
        faults.push(Fault::new(cause, fault.cure));
    }
    faults
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::choice::tests::SERVER;
    use crate::nic::cards;

    #[test]
    fn each_card_is_told_what_to_change() {
        let mut crowded = cards::e810().with_tags_left_in();
        crowded.queues.in_use = 64;
        crowded.features.push("rx-lro".into());
        let pause = "-A nic autoneg off rx off tx off";
        for (driver, nic, expected) in [
            (
                Driver::Auto,
                cards::x520(),
                &[pause, "-K nic gro off", "-K nic rxvlan off"][..],
            ),
            (Driver::Auto, cards::x520().with_tags_left_in(), &[pause]),
            (
                Driver::Auto,
                cards::x520().with_mtu(9000),
                &[pause, "-K nic gro off"],
            ),
            (Driver::Auto, cards::virtio(), &[]),
            (
                Driver::AfPacket,
                cards::virtio(),
                &["-K nic gro off", "-K nic rx-gro-hw off"],
            ),
            (
                Driver::AfXdp,
                crowded,
                &["-K nic lro off", "-L nic combined 1"],
            ),
        ] {
            let faults = advice(&SERVER, driver, &nic);
            let commands = faults
                .iter()
                .map(|it| it.cure.split_once("`ethtool ").unwrap().1);
            let commands: Vec<_> = commands.map(|it| it.trim_end_matches('`')).collect();
            assert_eq!(commands, expected, "{}", nic.driver);
        }
    }
}
