//! The `device` of a DPDK port: a PCI address or a virtual device, and its driver's arguments.

use std::fmt;

use crate::error::Fault;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    /// As DPDK and sysfs write it.
    pub name: String,
    /// Each is `key=value`, or a part of one that has commas.
    pub arguments: Vec<String>,
}

impl Address {
    /// Takes anything, as EAL's own `-a` and `--vdev` do.
    pub fn split(text: &str) -> Self {
        let mut parts = text.split(',');
        let name = parts.next().unwrap_or_default();
        Self {
            name: pci_address(name).unwrap_or_else(|| name.into()),
            arguments: parts.map(String::from).collect(),
        }
    }

    pub fn of_port(device: &str) -> Result<Self, Fault> {
        let address = Self::split(device);
        let is_virtual = ["net_", "eth_", "virtio_user"].map(|it| address.name.starts_with(it));
        if (address.is_pci() || is_virtual.contains(&true)) && !device.contains('\0') {
            return Ok(address);
        }
        Err(Fault::bad_input(
            "it is neither a PCI address nor a DPDK virtual device",
            "write it like \"0000:3b:00.0\" or \"net_null0\", or for a kernel interface \
             \"net_af_packet0,iface=NAME\"",
        ))
    }

    pub fn is_pci(&self) -> bool {
        pci_address(&self.name).is_some()
    }

    /// Whether it belongs to a virtual driver such as `af_packet`.
    pub fn is_of(&self, driver: &str) -> bool {
        let prefixed = |prefix| self.name.strip_prefix(prefix);
        (prefixed("net_").or(prefixed("eth_"))).is_some_and(|rest| rest.starts_with(driver))
    }

    pub fn argument(&self, key: &str) -> Option<&str> {
        (self.arguments.iter()).find_map(|argument| argument.strip_prefix(key)?.strip_prefix('='))
    }

    /// The kernel interface from which the device takes packets as they are.
    pub fn interface(&self) -> Option<&str> {
        (self.argument("iface")).filter(|_| self.is_of("af_packet") || self.is_of("af_xdp"))
    }

    /// All that may name a kernel interface on its link: its arguments' values, and a NIC's own.
    pub fn kernel_names(&self) -> Vec<String> {
        let values = (self.arguments.iter()).filter_map(|it| Some(it.split_once('=')?.1.into()));
        let own = std::fs::read_dir(format!("/sys/bus/pci/devices/{}/net", self.name));
        let own = own.into_iter().flatten().flatten();
        values
            .chain(own.filter_map(|it| it.file_name().into_string().ok()))
            .collect()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)?;
        (self.arguments.iter()).try_for_each(|argument| write!(f, ",{argument}"))
    }
}

/// `[domain:]bus:device.function` in its full form.
fn pci_address(text: &str) -> Option<String> {
    let hex = |digits: &str, most: u32| {
        let is_plain = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        (u32::from_str_radix(digits, 16).ok()).filter(|&number| is_plain && number <= most)
    };
    let (rest, function) = text.split_once('.')?;
    let (rest, device) = rest.rsplit_once(':')?;
    let (domain, bus) = rest.split_once(':').unwrap_or(("0", rest));
    let (domain, bus) = (hex(domain, u32::MAX)?, hex(bus, 0xff)?);
    let (device, function) = (hex(device, 0x1f)?, hex(function, 7)?);
    Some(format!("{domain:04x}:{bus:02x}:{device:02x}.{function}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_are_read_in_every_form() {
        for (typed, full) in [
            ("3B:00.1", "0000:3b:00.1"),
            ("0:3:0.0", "0000:03:00.0"),
            ("10000:01:1f.7,a=1,b=[2,3]", "10000:01:1f.7,a=1,b=[2,3]"),
        ] {
            let address = Address::of_port(typed).unwrap();
            assert!(address.is_pci());
            assert_eq!(address.to_string(), full);
        }
    }

    #[test]
    fn other_names_are_refused() {
        let names = [
            "",
            "eth0",
            "3b:00",
            "3b:20.0",
            "+3:00.0",
            "-a",
            "net_null0\0",
        ];
        for name in names {
            assert!(Address::of_port(name).is_err(), "{name:?}");
        }
    }

    #[test]
    fn only_devices_that_tap_an_interface_have_one() {
        let interface = |text| Address::split(text).interface().map(String::from);
        assert_eq!(interface("eth_af_packet0,iface=p0").unwrap(), "p0");
        assert_eq!(interface("net_af_xdp1,x=1,iface=p1").unwrap(), "p1");
        assert_eq!(interface("net_tap0,iface=made"), None);
    }
}
