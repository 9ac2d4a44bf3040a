//! The checks against a mock /sys and /proc: a sound server, with one thing broken at a time.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;

use optiq_config::Config;
use optiq_control::Model;
use tempfile::TempDir;

use super::{Tree, inspect_tree, memory};
use crate::setup::Setup;

const NIC: &str = "sys/bus/pci/devices/0000:3b:00.0";
const PAGES: &str = "sys/devices/system/node/node1/hugepages/hugepages-2048kB";
const PORT: &str = "[[port]]\nname = 'a'\ndriver = 'dpdk'\ndevice = '3b:00.0'\n";

/// Cores 0 to 3 are on node 0, and 4 to 7 and the NIC on node 1. Neighbours are hyperthreads.
struct Server(TempDir);

impl Server {
    fn new() -> Self {
        let server = Self(TempDir::new().unwrap());
        for core in 0..8 {
            let cpu = format!("sys/devices/system/cpu/cpu{core}");
            let siblings = format!("{}-{}", core & !1, core | 1);
            server.write(&format!("{cpu}/topology/thread_siblings_list"), &siblings);
            server.write(&format!("{cpu}/node{}", core / 4), "");
        }
        server.write("sys/devices/system/node/node1/cpulist", "4-7");
        server.reserve(512);
        server.add_device("0000:3b:00.0", "0x020000", "vfio-pci");
        server.add_device("0000:3a:00.0", "0x060400", "pcieport");
        server.write(
            "proc/self/status",
            "Name:\toptiq\nCapEff:\t000001ffffffffff",
        );
        server.write(
            "proc/self/limits",
            "Max locked memory   8388608   8388608   bytes",
        );
        server
    }

    fn path(&self, path: &str) -> PathBuf {
        let path = self.0.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        path
    }

    fn write(&self, path: &str, text: &str) {
        fs::write(self.path(path), format!("{text}\n")).unwrap();
    }

    fn link(&self, path: &str, target: &str) {
        let _ = fs::remove_file(self.path(path));
        symlink(format!("../../{target}"), self.path(path)).unwrap();
    }

    fn add_device(&self, address: &str, class: &str, driver: &str) {
        let device = format!("sys/bus/pci/devices/{address}");
        self.write(&format!("{device}/class"), class);
        self.write(&format!("{device}/numa_node"), "1");
        self.link(&format!("{device}/driver"), driver);
        self.link(&format!("{device}/iommu_group"), "17");
        self.write(&format!("sys/kernel/iommu_groups/17/devices/{address}"), "");
    }

    fn reserve(&self, pages: u64) {
        for file in ["nr_hugepages", "free_hugepages"] {
            self.write(&format!("{PAGES}/{file}"), &pages.to_string());
        }
    }

    fn warnings(&self, cores: &str, tables: &str) -> Vec<String> {
        let text = format!("[runtime]\ncores = [{cores}]\n{tables}");
        let config = Config::parse(&text, "test.toml").unwrap();
        let model = Model::new(&config).unwrap();
        let setup = Setup::new(config, model).unwrap();
        inspect_tree(&Tree::at(self.0.path()), &setup).unwrap()
    }

    #[track_caller]
    fn assert_sound(&self, tables: &str) {
        assert_eq!(self.warnings("4, 6", tables), [""; 0]);
    }

    /// Requires just one warning, with all these words.
    #[track_caller]
    fn assert_warns(&self, cores: &str, tables: &str, words: &[&str]) -> String {
        let mut warnings = self.warnings(cores, tables);
        assert_eq!(warnings.len(), 1, "{warnings:?}");
        assert!(
            words.iter().all(|word| warnings[0].contains(word)),
            "{warnings:?}"
        );
        warnings.remove(0)
    }
}

#[test]
fn a_sound_server_gets_no_warning() {
    Server::new().assert_sound(PORT);
}

#[test]
fn the_hugepages_that_it_asks_for_are_just_enough() {
    let server = Server::new();
    server.reserve(3);
    let warning = server.assert_warns("4", PORT, &["node 1", "6 MiB are free", PAGES]);
    let after_echo = warning.split("echo ").nth(1).unwrap();
    let pages: u64 = after_echo.split(' ').next().unwrap().parse().unwrap();
    server.reserve(pages);
    server.assert_sound(PORT);
    server.reserve(pages - 1);
    server.assert_warns("4", PORT, &["hugepages"]);
}

#[test]
fn hugepages_are_asked_for_only_where_they_are_needed() {
    let server = Server::new();
    server.reserve(0);
    let virtual_port = PORT.replace("3b:00.0", "net_null0");
    server.assert_sound(&virtual_port);
    server.assert_sound(&format!("{PORT}[dpdk]\neal_args = ['--no-huge']"));
    let insisting = format!("{virtual_port}[dpdk]\neal_args = ['--in-memory']");
    server.assert_warns("4", &insisting, &["0 MiB are free", "--no-huge"]);
}

#[test]
fn a_nic_on_its_kernel_driver_is_to_be_bound_unless_dpdk_shares_that() {
    let server = Server::new();
    server.write(&format!("{NIC}/net/ens1f0"), "");
    server.link(&format!("{NIC}/driver"), "i40e");
    server.assert_warns(
        "4",
        PORT,
        &["\"a\"", "i40e", "--bind vfio-pci 0000:3b:00.0", "ens1f0"],
    );
    server.link(&format!("{NIC}/driver"), "mlx5_core");
    server.assert_sound(PORT);
}

#[test]
fn an_address_without_a_nic_gets_those_with_one() {
    let server = Server::new();
    server.write(
        "sys/kernel/mm/hugepages/hugepages-1048576kB/nr_hugepages",
        "1",
    );
    server.write(
        "sys/kernel/mm/hugepages/hugepages-1048576kB/free_hugepages",
        "1",
    );
    for address in ["3a:00.0", "3c:00.0"] {
        server.assert_warns(
            "4",
            &PORT.replace("3b:00.0", address),
            &["one of 0000:3b:00.0"],
        );
    }
}

#[test]
fn the_iommu_must_be_on_and_the_group_free() {
    let server = Server::new();
    server.add_device("0000:3b:00.1", "0x020000", "i40e");
    server.assert_warns("4", PORT, &["group 17 with 0000:3b:00.1,"]);
    let both = format!("{PORT}[[port]]\ndriver = 'dpdk'\ndevice = '3b:00.1'");
    server.assert_warns("4", &both, &["--bind vfio-pci 0000:3b:00.1"]);
    fs::remove_file(server.path(&format!("{NIC}/iommu_group"))).unwrap();
    server.assert_warns("4", PORT, &["IOMMU", "firmware"]);
    server.write("sys/firmware/acpi/tables/DMAR", "");
    server.assert_warns("4", PORT, &["intel_iommu=on", "reboot"]);
    server.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    server.assert_sound(PORT);
}

#[test]
fn without_an_iommu_the_unit_needs_its_drop_in_and_a_user_needs_root() {
    let on_uio = |server: &Server| server.link(&format!("{NIC}/driver"), "uio_pci_generic");
    let on_vfio = |server: &Server| {
        fs::remove_file(server.path(&format!("{NIC}/iommu_group"))).unwrap();
        server.write(&format!("{NIC}/iommu_group/name"), "vfio-noiommu");
        server.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    };
    for take_iommu_away in [on_uio, on_vfio] {
        let server = Server::new();
        server.write("lib/systemd/system/optiq.service", "");
        server.assert_sound(PORT);
        take_iommu_away(&server);
        server.assert_warns("4", PORT, &["no IOMMU", "/usr/share/optiq/no-iommu.conf"]);
        server.write("etc/systemd/system/optiq.service.d/no-iommu.conf", "");
        server.assert_sound(PORT);
        // CAP_IPC_LOCK alone.
        server.write("proc/self/status", "CapEff:\t0000000000004000");
        server.assert_warns("4", PORT, &["no IOMMU", "as root"]);
    }
}

#[test]
fn an_e810_needs_its_firmware_package_on_any_driver() {
    let server = Server::new();
    let of_kernel = "[[port]]\ndevice = 'ens2'";
    for (device, port) in [(NIC, PORT), ("sys/class/net/ens2/device", of_kernel)] {
        server.write(&format!("{device}/vendor"), "0x8086");
        // An X710, and then an E810's virtual function.
        for model in ["0x1572", "0x1889"] {
            server.write(&format!("{device}/device"), model);
            server.assert_sound(port);
        }
        server.write(&format!("{device}/device"), "0x1592");
        server.assert_warns(
            "4",
            port,
            &["/lib/firmware/intel/ice/ddp/ice.pkg", "install"],
        );
    }
    server.write("lib/firmware/intel/ice/ddp/ice.pkg.zst", "");
    server.assert_sound(PORT);
}

#[test]
fn cores_should_be_whole_and_beside_the_nic() {
    let server = Server::new();
    server.assert_warns("4, 5", PORT, &["cores 4 and 5 are hyperthreads"]);
    server.assert_warns("2, 4", PORT, &["node 1", "core 2;", "from 4-7"]);
    // The second core has only the control worker, which touches no packet.
    assert!(server.warnings("4, 2", PORT).is_empty());
    server.write("sys/class/net/ens2/device/numa_node", "1");
    server.assert_warns("0", "[[port]]\ndevice = 'ens2'", &["core 0;"]);
}

#[test]
fn an_ordinary_user_needs_a_higher_limit_on_locked_memory() {
    let server = Server::new();
    server.write("proc/self/status", "CapEff:\t0000000000000000");
    server.assert_warns("4", PORT, &["may lock 8 MiB", "ulimit -l"]);
    server.write(
        "proc/self/limits",
        "Max locked memory   unlimited   unlimited   bytes",
    );
    server.assert_sound(PORT);
}

#[test]
fn each_limit_on_memory_is_named_when_it_is_too_low() {
    const GB: u64 = 1_000_000_000;
    // The limit's file, its text for 1 GB, its name, and whether it covers hugepages.
    for (path, text, words, covers_hugepages) in [
        (
            "proc/meminfo",
            "MemTotal: 976563 kB",
            "the machine has",
            true,
        ),
        (
            "proc/meminfo",
            "MemAvailable: 976563 kB",
            "available",
            false,
        ),
        (
            "sys/fs/cgroup/a/b/memory.max",
            "1000000000",
            "cgroup",
            false,
        ),
        ("sys/fs/cgroup/a/memory.max", "1000000000", "cgroup", false),
        (
            "proc/self/limits",
            "Max address space 1000000000 unlimited bytes",
            "ulimit -v",
            true,
        ),
    ] {
        let server = Server::new();
        server.write("proc/self/cgroup", "0::/a/b");
        server.write("sys/fs/cgroup/a/b/memory.max", "max");
        server.write(
            "proc/meminfo",
            "MemTotal: 2000000 kB\nMemAvailable: 1500000 kB",
        );
        server.write(path, text);
        let lack = |needed, huge| memory::lack(&Tree::at(server.0.path()), needed, huge);
        assert_eq!(lack(GB, 0), None, "{path}");
        let message = lack(3 * GB, 0).unwrap();
        assert!(
            message.contains(words) && message.contains("1.00 GB; lower"),
            "{message}"
        );
        assert_eq!(lack(2 * GB, GB).is_some(), covers_hugepages, "{path}");
    }
}
