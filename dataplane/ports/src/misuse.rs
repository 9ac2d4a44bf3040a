//! Devices that a port can be opened on, and that will not work as meant.

use std::net::IpAddr;

use optiq_netlink::{Link, Netlink};

use crate::error::Fault;

/// What is wrong with a device that a port can be opened on all the same.
pub(super) fn misuses(netlink: &mut Netlink, link: &Link) -> Vec<Fault> {
    let name = &link.name;
    let mut faults = Vec::new();
    if !link.is_up {
        let cure = format!("it forwards after `ip link set dev {name} up`");
        faults.push(Fault::new("the device is down", cure));
    }
    if let Some(index) = link.master {
        let links = netlink.links().unwrap_or_default();
        let master = links.iter().find(|other| other.index == index);
        let master = master.map_or("a bridge".into(), |it| {
            format!("the {} {}", it.kind, it.name)
        });
        faults.push(Fault::new(
            format!("the device is in {master}, which carries packets past the switch"),
            format!("take it out with `ip link set dev {name} nomaster`"),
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
