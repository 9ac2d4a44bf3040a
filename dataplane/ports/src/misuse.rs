//! Devices that a port can be opened on, and that will not work as meant.

use std::net::IpAddr;

use optiq_netlink::{Link, Netlink};

use crate::error::Fault;

/// What is wrong with a device that a port can be opened on all the same.
pub(super) fn misuses(netlink: &mut Netlink, link: &Link) -> Vec<Fault> {
    let cure = format!("it forwards after `ip link set dev {} up`", link.name);
    let down = (!link.is_up).then(|| Fault::new("the device is down", cure));
    down.into_iter().chain(other_uses(netlink, link)).collect()
}

/// The ways in which this machine itself is on a device's link.
pub(super) fn other_uses(netlink: &mut Netlink, link: &Link) -> Vec<Fault> {
    let (name, links) = (&link.name, netlink.links().unwrap_or_default());
    let mut faults = Vec::new();
    if let Some(index) = link.master {
        let master = links.iter().find(|other| other.index == index);
        let master = master.map_or("a bridge".into(), |it| {
            format!("the {} {}", it.kind, it.name)
        });
        faults.push(Fault::new(
            format!("the device is in {master}, which carries packets past the switch"),
            format!("take it out with `ip link set dev {name} nomaster`"),
        ));
    }
    let is_upper = |it: &&Link| it.lower == Some(link.index) && it.kind != "veth" && it.is_up;
    for Link { kind, name, .. } in links.iter().filter(is_upper) {
        faults.push(Fault::new(
            format!("the device carries the {kind} {name}, so this machine talks on its link"),
            format!("stop that with `ip link set dev {name} down`"),
        ));
    }
    for address in netlink.addresses().unwrap_or_default() {
        // Every device that is up gives itself one of these.
        let is_automatic = matches!(address.ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
        if address.link == link.index && !is_automatic {
            let address = format!("{}/{}", address.ip, address.prefix_len);
            faults.push(Fault::new(
                format!("the device has the address {address}, so this machine talks on its link"),
                format!("remove it with `ip address del {address} dev {name}`"),
            ));
        }
    }
    faults
}
