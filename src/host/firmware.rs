//! The firmware that a NIC's driver loads from this machine.

use std::ops::RangeInclusive;

use super::Tree;

const INTEL: u16 = 0x8086;
/// The PCI ids of Intel's 800 series, which `ice` drives.
const ICE_DEVICES: [RangeInclusive<u16>; 7] = [
    0x124c..=0x124f,
    0x12d1..=0x12de,
    0x151d..=0x151d,
    0x1591..=0x159b,
    // 0x1889 is the virtual function, which loads nothing.
    0x1888..=0x1888,
    0x188a..=0x189a,
    0x579c..=0x579f,
];
const PACKAGE_FOLDERS: [&str; 2] = [
    "lib/firmware/intel/ice/ddp",
    "lib/firmware/updates/intel/ice/ddp",
];
const PACKAGE_FILES: [&str; 3] = ["ice.pkg", "ice.pkg.xz", "ice.pkg.zst"];

/// `device` is the NIC's directory.
pub fn missing(tree: &Tree, device: &str) -> Option<String> {
    let id = |file| {
        let text = tree.text(&format!("{device}/{file}"))?;
        u16::from_str_radix(text.strip_prefix("0x")?, 16).ok()
    };
    let (vendor, model) = (id("vendor")?, id("device")?);
    let is_ice = vendor == INTEL && ICE_DEVICES.iter().any(|ids| ids.contains(&model));
    let has_package =
        |folder| (PACKAGE_FILES.iter()).any(|file| tree.has(&format!("{folder}/{file}")));
    (is_ice && !PACKAGE_FOLDERS.into_iter().any(has_package)).then(|| {
        format!(
            "an Intel 800 NIC has neither DPDK nor XDP without its firmware package, /{}/ice.pkg; \
             install linux-firmware (on Debian 12: firmware-misc-nonfree) and reboot",
            PACKAGE_FOLDERS[0]
        )
    })
}
