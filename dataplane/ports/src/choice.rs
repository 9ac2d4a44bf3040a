//! Which driver a kernel device gets, and what buffers that takes.

use optiq_config::Driver;

use crate::af_xdp::{self, Plan};
use crate::error::Fault;
use crate::nic::Nic;
use crate::packet::BufferSize;

/// For each AF_XDP queue the kernel keeps a table of all ports' buffers, a sixteenth of their size.
const MOST_AUTO_XDP_PORTS: usize = 16;

/// What a choice depends on besides the device.
pub struct Machine {
    pub ports: usize,
    pub lack_of_privilege: Option<Fault>,
    pub takes_parts: bool,
}

/// Why `auto` does not try AF_XDP.
pub enum Objection {
    /// A setting of the device, with the command that changes it.
    Setting(Fault),
    Other(String),
}

impl std::fmt::Display for Objection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Setting(fault) => fault.fmt(f),
            Self::Other(reason) => reason.fmt(f),
        }
    }
}

impl Machine {
    pub fn ask(ports: usize) -> Self {
        Self {
            ports,
            lack_of_privilege: af_xdp::check_privileges().err(),
            takes_parts: *af_xdp::TAKES_PARTS,
        }
    }

    /// As far as that can be told without touching the device.
    pub fn objection_to_xdp(&self, nic: &Nic) -> Option<Objection> {
        let other = |reason| Some(Objection::Other(reason));
        if let Some(fault) = &self.lack_of_privilege {
            return other(fault.cause.clone());
        }
        if !matches!(&*nic.link.kind, "" | "veth") {
            return other(format!(
                "XDP cannot undo the offloads of a {}",
                nic.link.kind
            ));
        }
        let size = Plan::buffer_size(nic, self.takes_parts);
        if let Some(fault) = Plan::new(nic, size, self.takes_parts).obstacle(nic) {
            return other(fault.cause);
        }
        if self.ports > MOST_AUTO_XDP_PORTS {
            let most = MOST_AUTO_XDP_PORTS;
            return other(format!(
                "it takes too much kernel memory beyond {most} ports"
            ));
        }
        if let Some(lack) = af_xdp::lack_of_native_xdp(nic) {
            let setting = af_xdp::setting_against_xdp(nic).map(Objection::Setting);
            return setting.or_else(|| other(lack.into()));
        }
        af_xdp::loss_of_tags(nic).map(Objection::Setting)
    }

    /// The buffers that a port wants, if it is to be on AF_XDP.
    pub fn xdp_buffers(&self, driver: Driver, nic: &Nic) -> Option<BufferSize> {
        let is_xdp = match driver {
            Driver::Auto => self.objection_to_xdp(nic).is_none(),
            driver => driver == Driver::AfXdp,
        };
        is_xdp.then(|| Plan::buffer_size(nic, self.takes_parts))
    }
}

#[cfg(test)]
pub mod tests {
    use super::*;
    use crate::nic::cards;

    pub const SERVER: Machine = Machine {
        ports: 4,
        lack_of_privilege: None,
        takes_parts: true,
    };

    fn choice(nic: Nic) -> &'static str {
        let Some(size) = SERVER.xdp_buffers(Driver::Auto, &nic) else {
            return "`af_packet`";
        };
        match (Plan::new(&nic, size, true).zero_copy, size) {
            (None, _) => "copy",
            (Some(_), BufferSize::Small) => "zero-copy",
            (Some(_), BufferSize::Large) => "zero-copy, 4 KiB",
        }
    }

    #[test]
    fn the_table_of_cards_says_what_auto_chooses() {
        let page = include_str!("../../../docs/ports.md");
        for nic in [
            cards::e810(),
            cards::x710(),
            cards::x520(),
            cards::i225(),
            cards::i350(),
            cards::intel_82574(),
            cards::intel_vf(),
            cards::connectx(),
            cards::ena(),
            cards::virtio(),
        ] {
            let at = |mtu| choice(nic.clone().with_tags_left_in().with_mtu(mtu));
            let jumbo = at(9000);
            let row = format!("| `{}` | {} | {jumbo} |", nic.driver, at(1500));
            assert!(page.contains(&row), "no {row} in docs/ports.md");
        }
    }

    #[test]
    fn a_setting_that_keeps_xdp_off_is_named_with_its_cure() {
        let mut merging = cards::connectx();
        merging.features.push("rx-lro".into());
        merging.xdp = cards::intel_vf().xdp;
        let mut provider = cards::e810().with_tags_left_in();
        provider.features.push("rx-vlan-stag-hw-parse".into());
        for (nic, cure) in [
            (cards::x710(), "`ethtool -K nic rxvlan off`"),
            (provider, "`ethtool -K nic rx-vlan-stag-hw-parse off`"),
            (cards::ena(), "`ethtool -L nic combined 4`"),
            (merging, "`ethtool -K nic lro off`"),
        ] {
            let objection = SERVER.objection_to_xdp(&nic).unwrap().to_string();
            assert!(objection.ends_with(cure), "{objection}");
        }
    }
}
