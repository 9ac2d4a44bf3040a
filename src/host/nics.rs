//! Whether DPDK can take a PCI device: its driver, and its IOMMU group.

use rustix::thread::CapabilitySet;

use super::Tree;

const DEVICES: &str = "sys/bus/pci/devices";
const NETWORK_CLASS: &str = "0x02";
const BRIDGE_CLASS: &str = "0x0604";
/// DPDK works through these kernel drivers, so their NICs stay bound to them.
const SHARED_DRIVERS: [&str; 3] = ["mlx4_core", "mlx5_core", "mana"];
const UIO_DRIVERS: [&str; 2] = ["uio_pci_generic", "igb_uio"];
const UNITS: [&str; 2] = [
    "lib/systemd/system/optiq.service",
    "etc/systemd/system/optiq.service",
];
const DROP_INS: &str = "etc/systemd/system/optiq.service.d";
const NO_IOMMU_DROP_IN: &str = "no-iommu.conf";

pub fn directory(address: &str) -> String {
    format!("{DEVICES}/{address}")
}

fn is_of_class(tree: &Tree, address: &str, class: &str) -> bool {
    let found = tree.text(&format!("{}/class", directory(address)));
    found.is_some_and(|found| found.starts_with(class))
}

fn driver(tree: &Tree, address: &str) -> Option<String> {
    tree.link(&format!("{}/driver", directory(address)))
}

/// `ports` has the addresses of all ports' NICs, each of which gets its own advice.
pub fn inspect(tree: &Tree, address: &str, ports: &[&str]) -> Vec<String> {
    if !is_of_class(tree, address, NETWORK_CLASS) {
        let mut nics = tree.names(DEVICES);
        nics.retain(|other| is_of_class(tree, other, NETWORK_CLASS));
        return vec![match nics.is_empty() {
            true => {
                "this machine has no PCI NIC; name a virtual device or use another driver".into()
            }
            false => format!(
                "there is no NIC at that address; name one of {}",
                nics.join(", ")
            ),
        }];
    }
    let driver = driver(tree, address);
    let driver = driver.as_deref();
    if driver.is_some_and(|it| SHARED_DRIVERS.contains(&it) || UIO_DRIVERS.contains(&it)) {
        return Vec::new();
    }
    let mut faults = Vec::from_iter(isolation(tree, address, ports));
    if driver != Some("vfio-pci") {
        let interfaces = tree.names(&format!("{}/net", directory(address)));
        let loss = match interfaces.is_empty() {
            true => String::new(),
            false => format!(", which takes {} from the kernel", interfaces.join(" and ")),
        };
        faults.push(format!(
            "it is bound to {}; run `modprobe vfio-pci` and `dpdk-devbind.py --bind vfio-pci \
             {address}`{loss}",
            driver.unwrap_or("no driver")
        ));
    }
    faults
}

/// VFIO hands out a device only with its whole IOMMU group.
fn isolation(tree: &Tree, address: &str, ports: &[&str]) -> Option<String> {
    let Some(group) = tree.link(&format!("{}/iommu_group", directory(address))) else {
        return (!vfio_does_without_iommu(tree)).then(|| no_iommu(tree));
    };
    let mut others = tree.names(&format!("sys/kernel/iommu_groups/{group}/devices"));
    others.retain(|other| {
        let is_held = driver(tree, other).is_some_and(|it| it != "vfio-pci" && it != "pci-stub");
        !ports.contains(&&**other) && is_held && !is_of_class(tree, other, BRIDGE_CLASS)
    });
    (!others.is_empty()).then(|| {
        format!(
            "it shares IOMMU group {group} with {}, which the kernel drives; bind the whole group \
             to vfio-pci, or move the card to another slot",
            others.join(", ")
        )
    })
}

fn no_iommu(tree: &Tree) -> String {
    let cure = match tree.has("sys/firmware/acpi/tables/DMAR") {
        true => "add `intel_iommu=on iommu=pt` to the kernel's command line and reboot",
        false => {
            "turn on VT-d, AMD-Vi or the SMMU in the firmware, and on Intel add `intel_iommu=on \
             iommu=pt` to the kernel's command line; where there is none, as in most virtual \
             machines, bind the NIC to uio_pci_generic instead"
        }
    };
    format!("vfio-pci needs an IOMMU, and none is on; {cure}")
}

fn vfio_does_without_iommu(tree: &Tree) -> bool {
    let setting = tree.text("sys/module/vfio/parameters/enable_unsafe_noiommu_mode");
    setting.as_deref() == Some("Y")
}

fn takes_physical_addresses(tree: &Tree, address: &str) -> bool {
    let group = format!("{}/iommu_group", directory(address));
    let is_ungrouped = tree.link(&group).is_none() && vfio_does_without_iommu(tree);
    match driver(tree, address).as_deref() {
        Some(driver) if UIO_DRIVERS.contains(&driver) => true,
        Some(driver) if SHARED_DRIVERS.contains(&driver) => false,
        // VFIO makes up a group for a device that has none.
        _ => is_ungrouped || tree.text(&format!("{group}/name")).as_deref() == Some("vfio-noiommu"),
    }
}

/// Whether the unit, or else this process, lacks what DPDK needs for NICs that no IOMMU serves.
pub fn without_iommu(tree: &Tree, ports: &[&str]) -> Option<String> {
    let address = (ports.iter()).find(|address| takes_physical_addresses(tree, address))?;
    let has_unit = UNITS.iter().any(|unit| tree.has(unit));
    let (who, cure) = if has_unit && !tree.has(&format!("{DROP_INS}/{NO_IOMMU_DROP_IN}")) {
        let cure = format!(
            "allow it with `install -Dm644 -t /{DROP_INS} /usr/share/optiq/{NO_IOMMU_DROP_IN}` and \
             `systemctl daemon-reload`"
        );
        ("optiq.service", cure)
    } else if !tree.capabilities()?.contains(CapabilitySet::SYS_ADMIN) {
        ("this process", "run the switch as root".into())
    } else {
        return None;
    };
    Some(format!(
        "no IOMMU serves {address}, so DPDK must read physical addresses, which {who} may not; {cure}"
    ))
}
