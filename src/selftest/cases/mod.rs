//! The kinds of packet that are tried, and what it means when some do not come as they were sent.

#[cfg(test)]
mod tests;

use optiq_ports::offload::{ETHERNET_HEADER, SHORTEST_ON_A_WIRE, VLAN_TAG};

use super::packets::{Change, Mac, Shape, Tag};
use super::round::Round;
use crate::results::count;

pub const SHORTEST: usize = SHORTEST_ON_A_WIRE as usize;
const FLOWS: u16 = 1024;
const REPEATS: usize = 4;
/// So many of the largest sizes must be lost for a limit on sizes to be the cause.
const LEAST_RUN_OF_SIZES: usize = 2;

const GROUPS: [(&str, Mac); 4] = [
    ("broadcast", [0xff; 6]),
    ("IPv4 multicast", [0x01, 0, 0x5e, 0x7c, 0, 1]),
    ("IPv6 multicast to all nodes", [0x33, 0x33, 0, 0, 0, 1]),
    (
        "IPv6 neighbour discovery",
        [0x33, 0x33, 0xff, 0x12, 0x34, 0x56],
    ),
];

const CUSTOMER_TAG: Tag = [0x81, 0, 0xa0, 100];
const PROVIDER_TAG: Tag = [0x88, 0xa8, 0x0f, 0xfe];
const TAGGINGS: [(&str, &[Tag]); 4] = [
    ("802.1Q", &[CUSTOMER_TAG]),
    ("802.1Q with only a priority", &[[0x81, 0, 0x60, 0]]),
    ("802.1ad", &[PROVIDER_TAG]),
    ("two tags", &[PROVIDER_TAG, CUSTOMER_TAG]),
];
const FULL_SIZE_TAGGED: &str = "802.1Q on top of the MTU";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Case {
    Sizes,
    Multicast,
    Tags,
    Flows,
    Bursts,
    Rate,
}

/// The sizes that are tried.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub mtu: usize,
    /// The longest packet that is not known to be lost, so that one fault is not reported twice.
    pub longest: usize,
}

impl Case {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sizes => "sizes",
            Self::Multicast => "multicast",
            Self::Tags => "tags",
            Self::Flows => "flows",
            Self::Bursts => "bursts",
            Self::Rate => "rate",
        }
    }

    /// Each kind of packet is a flow of its own, as a NIC may give it another queue.
    pub fn shapes(self, Sizes { mtu, longest }: Sizes) -> Vec<Shape> {
        let ends = [
            SHORTEST + 2 * VLAN_TAG,
            longest.max(SHORTEST + 2 * VLAN_TAG),
        ]
        .map(Shape::plain);
        let mut shapes = Vec::new();
        match self {
            Self::Sizes => return (SHORTEST..=longest).map(Shape::plain).collect(),
            Self::Multicast => {
                for ((kind, group), flow) in GROUPS.into_iter().zip(0..) {
                    let group = Some(group);
                    shapes.extend(ends.map(|it| Shape {
                        kind,
                        group,
                        flow,
                        ..it
                    }));
                }
            }
            Self::Tags => {
                for ((kind, tags), flow) in TAGGINGS.into_iter().zip(0..) {
                    shapes.extend(ends.map(|it| Shape {
                        kind,
                        tags,
                        flow,
                        ..it
                    }));
                }
                if longest == mtu + ETHERNET_HEADER {
                    let (kind, len) = (FULL_SIZE_TAGGED, longest + VLAN_TAG);
                    shapes.push(Shape {
                        kind,
                        len,
                        ..shapes[0]
                    });
                }
            }
            Self::Flows => shapes.extend((0..FLOWS).map(|flow| Shape { flow, ..ends[0] })),
            Self::Bursts | Self::Rate => shapes.extend(ends),
        }
        shapes.repeat(REPEATS)
    }

    /// What was wrong with a round, each as a cause and its cure.
    pub fn faults(self, round: &Round, mtu: usize) -> Vec<String> {
        // A search for the rate is meant to lose some.
        let is_lossy = self != Self::Rate && round.lost() > 0;
        let mut faults = Vec::from_iter(is_lossy.then(|| self.loss(round, mtu)));
        let is_stripped = |(_, change): &&(Shape, Change)| *change == Change::TagStripped;
        let (stripped, changed): (Vec<_>, Vec<_>) = round.changes.iter().partition(is_stripped);
        if !stripped.is_empty() {
            faults.push(format!(
                "VLAN tags are stripped ({}); turn `rxvlan` off with `ethtool -K`, and take out \
                 any switch or port VLAN between the ports",
                kinds(stripped.iter().map(|(shape, _)| shape))
            ));
        }
        if let Some((shape, change)) = changed.first() {
            let how = match change {
                Change::Length(len) => format!("came with {len}"),
                Change::Byte(at) => format!("differs from byte {at}"),
                Change::TagStripped => unreachable!("those were set aside"),
            };
            faults.push(format!(
                "{} came changed, and the first, of {} bytes, {how}; look for an offload \
                 that alters packets in `ethtool -k`, and try another driver",
                share(changed.len() as u64, round.sent.into()),
                shape.len
            ));
        }
        for (packets, fault) in [
            (
                round.duplicates,
                "came twice; look for a loop between the ports",
            ),
            (
                round.reordered,
                "came after later ones of their flow; use one queue, by `ethtool -L`",
            ),
        ] {
            faults.extend(
                (packets > 0)
                    .then(|| format!("{} {fault}", share(packets.into(), round.sent.into()))),
            );
        }
        faults
    }

    fn loss(self, round: &Round, mtu: usize) -> String {
        let lost = round.lost_shapes();
        let share = share(lost.len() as u64, round.sent.into());
        let is_kind_lost = |shape: &Shape| {
            let of_kind =
                |shapes: &[Shape]| shapes.iter().filter(|it| it.kind == shape.kind).count();
            of_kind(&lost) == of_kind(&round.shapes)
        };
        let lost_kinds = kinds(lost.iter().filter(|shape| is_kind_lost(shape)));
        match (self, size_limit(round)) {
            (Self::Sizes, Some(longest)) => format!(
                "packets of over {longest} bytes are lost, though the MTU of {mtu} allows {}; \
                 raise the MTU of what lies between the ports, or lower theirs to {}",
                mtu + ETHERNET_HEADER,
                longest - ETHERNET_HEADER
            ),
            (Self::Multicast, _) if !lost_kinds.is_empty() => format!(
                "multicast is lost ({lost_kinds}); trust a virtual function with `ip link set dev \
                 PF vf N trust on`, and take out any switch that filters between the ports"
            ),
            (Self::Tags, _) if lost_kinds == FULL_SIZE_TAGGED => format!(
                "full-size packets with a VLAN tag are lost; keep the MTU of hosts' VLANs at {}",
                mtu - VLAN_TAG
            ),
            (Self::Tags, _) if !lost_kinds.is_empty() => format!(
                "packets with VLAN tags are lost ({lost_kinds}); turn `rx-vlan-filter` off with \
                 `ethtool -K`, and take out any switch between the ports"
            ),
            (Self::Flows, _) if lost_flows(&lost) > 0 => format!(
                "{} of {FLOWS} flows are lost, so a receive queue is not read; use one queue, by \
                 `ethtool -L`, and remove the rules that `ethtool -n` lists",
                lost_flows(&lost)
            ),
            (Self::Bursts, _) => format!(
                "{share} are lost in bursts after idle; enlarge the receive ring with `ethtool \
                 -G`, and turn power saving off with `ethtool --set-eee DEVICE eee off`"
            ),
            _ => format!("{share} are lost under a light load; check the cable and its modules"),
        }
    }
}

pub fn share(some: u64, all: u64) -> String {
    format!("{} of {} packets", count(some), count(all))
}

/// In a round of rising sizes: the longest that came, if all longer ones were lost and no others.
pub fn size_limit(round: &Round) -> Option<usize> {
    let lost = round.lost_shapes();
    let is_limit =
        lost.len() >= LEAST_RUN_OF_SIZES && round.received > 0 && round.shapes.ends_with(&lost);
    is_limit.then(|| lost[0].len - 1)
}

/// Those of which no packet came.
fn lost_flows(lost: &[Shape]) -> usize {
    let mut losses = [0; FLOWS as usize];
    lost.iter()
        .for_each(|shape| losses[usize::from(shape.flow)] += 1);
    losses.iter().filter(|&&losses| losses == REPEATS).count()
}

fn kinds<'a>(shapes: impl Iterator<Item = &'a Shape>) -> String {
    let mut kinds = Vec::new();
    for shape in shapes {
        if !kinds.contains(&shape.kind) {
            kinds.push(shape.kind);
        }
    }
    kinds.join(", ")
}
