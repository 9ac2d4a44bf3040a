//! EAL's command line: what the user gave, and what the ports imply.

use super::address::Address;
use crate::error::Fault;

/// With any of these the user has said how memory is to be backed or shared.
const BACKING: [&str; 6] = [
    "--in-memory",
    "--no-shconf",
    "--file-prefix",
    "--proc-type",
    "--huge-dir",
    "--huge-unlink",
];
/// These mean nothing without hugepages.
const OF_HUGEPAGES: [&str; 9] = [
    "--in-memory",
    "--socket-mem",
    "--socket-limit",
    "--numa-mem",
    "--numa-limit",
    "--huge-dir",
    "--huge-unlink",
    "--single-file-segments",
    "--match-allocations",
];

#[derive(Clone, Debug, Default)]
pub struct EalArgs {
    /// The only PCI devices that EAL may probe.
    allowed: Vec<Address>,
    /// The user's virtual devices that are no port, such as the members of a bond.
    other_devices: Vec<Address>,
    rest: Vec<String>,
    /// The user gave some.
    #[cfg_attr(not(feature = "dpdk"), allow(dead_code))]
    pub has_users_own: bool,
}

/// The value of an option, if `word` is that option. It may be the next word.
fn value_of<'a>(
    word: &'a str,
    [short, long]: [&str; 2],
    words: &mut impl Iterator<Item = &'a String>,
) -> Option<&'a str> {
    if word == long || word == short {
        return Some(words.next().map_or("", String::as_str));
    }
    let joined = word.strip_prefix(long).and_then(|it| it.strip_prefix('='));
    joined.or(word.strip_prefix(short).filter(|_| short.len() == 2))
}

impl EalArgs {
    /// Ports take on the arguments that the user gave their devices here.
    pub fn new(given: &[String], ports: &mut [Address]) -> Result<Self, Fault> {
        let refuse = |cause: String, cure| Err(Fault::bad_input(format!("eal_args {cause}"), cure));
        let mut args = Self {
            has_users_own: !given.is_empty(),
            ..Self::default()
        };
        if given.iter().any(|word| word.contains('\0')) {
            return refuse("has a NUL character".into(), "remove it");
        }
        let mut words = given.iter();
        while let Some(word) = words.next() {
            let allowed = value_of(word, ["-a", "--allow"], &mut words);
            let Some(text) = allowed.or_else(|| value_of(word, ["--vdev"; 2], &mut words)) else {
                args.rest.push(word.clone());
                continue;
            };
            let device = Address::split(text);
            if device.name.is_empty() || allowed.is_some() != device.is_pci() {
                let cure = "give -a a PCI address, and --vdev a virtual device";
                return refuse(format!("has {word} with {text:?}"), cure);
            }
            match ports.iter_mut().find(|port| port.name == device.name) {
                Some(port) if port.arguments.is_empty() => *port = device,
                Some(port) if *port == device || device.arguments.is_empty() => {}
                Some(_) => {
                    let cause = format!("gives {} other arguments than its port", device.name);
                    return refuse(cause, "name the device under [[port]] only");
                }
                None if device.is_pci() => args.allowed.push(device),
                None => args.other_devices.push(device),
            }
        }
        (args.allowed).extend(ports.iter().filter(|port| port.is_pci()).cloned());
        if let Some(device) = args.allowed.first().filter(|_| args.has(&["--no-pci"])) {
            return refuse(format!("has --no-pci, which hides {device}"), "remove it");
        }
        if args.has(&["-b", "--block"]) {
            let cure = "remove it: only the devices that the configuration names are probed";
            return refuse("has a block list".into(), cure);
        }
        if args.has(&["-h", "--help"]) {
            return refuse("asks for help".into(), "`dpdk-testpmd --help` prints it");
        }
        Ok(args)
    }

    fn has(&self, options: &[&str]) -> bool {
        let is = |word: &String, option: &&str| match word.strip_prefix(option) {
            Some(value) => option.len() == 2 || value.is_empty() || value.starts_with('='),
            None => false,
        };
        (self.rest.iter()).any(|word| options.iter().any(|option| is(word, option)))
    }

    pub fn needs_hugepages(&self) -> bool {
        !self.has(&["--no-huge"]) && (!self.allowed.is_empty() || self.has(&OF_HUGEPAGES))
    }
}

#[cfg_attr(not(feature = "dpdk"), allow(dead_code))]
impl EalArgs {
    /// Virtual devices do without hugepages where there are too few.
    pub fn uses_hugepages(&self, are_enough_free: bool) -> bool {
        self.needs_hugepages() || (are_enough_free && !self.has(&["--no-huge"]))
    }

    pub fn has_pci(&self) -> bool {
        !self.allowed.is_empty()
    }

    pub fn chooses_cores(&self) -> bool {
        self.has(&["-l", "-c", "--lcores"])
    }

    /// All but the ports' virtual devices, which are probed one by one to tell which one fails.
    ///
    /// The limits on PCI come first, where no word of the user's can make them its value.
    pub fn command_line(&self, hugepages: bool, bytes: u64, core: usize) -> Vec<String> {
        let mut line = vec![String::from("optiq")];
        let mut add = |words: &[&str]| line.extend(words.iter().map(|word| word.to_string()));
        if self.allowed.is_empty() {
            add(&["--no-pci"]);
        }
        for device in &self.allowed {
            add(&["-a", &device.to_string()]);
        }
        for device in &self.other_devices {
            add(&["--vdev", &device.to_string()]);
        }
        if !self.chooses_cores() {
            add(&["--lcores", &format!("0@{core}")]);
        }
        if !hugepages && !self.has(&["--no-huge"]) {
            add(&["--no-huge"]);
        }
        if !hugepages && !self.has(&["-m", "--memory-size"]) {
            add(&["-m", &bytes.div_ceil(1 << 20).to_string()]);
        }
        // Without files, switches do not collide, and one that is killed leaves nothing behind.
        if !self.has(&BACKING) {
            let is_dynamic = hugepages && !self.has(&["--legacy-mem"]);
            add(&[if is_dynamic {
                "--in-memory"
            } else {
                "--no-shconf"
            }]);
        }
        if !self.has(&["--telemetry", "--no-telemetry"]) {
            add(&["--no-telemetry"]);
        }
        add(&["--log-level=lib.*:warning"]);
        // Newer releases refuse an option that comes twice.
        let rest = self.rest.iter().filter(|word| *word != "--no-pci");
        line.extend(rest.cloned());
        line
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(given: &str, ports: &str) -> Result<(EalArgs, Vec<Address>), Fault> {
        let given: Vec<_> = given.split_whitespace().map(String::from).collect();
        let mut ports: Vec<_> = ports.split(' ').map(Address::split).collect();
        Ok((EalArgs::new(&given, &mut ports)?, ports))
    }

    fn line(given: &str, ports: &str) -> String {
        let (args, _) = read(given, ports).unwrap();
        let line = args.command_line(args.uses_hugepages(false), 100 << 20, 3);
        line[1..].join(" ")
    }

    #[test]
    fn virtual_devices_need_no_arguments_and_no_hugepages() {
        assert_eq!(
            line("", "net_null0"),
            "--no-pci --lcores 0@3 --no-huge -m 100 --no-shconf --no-telemetry \
             --log-level=lib.*:warning"
        );
    }

    #[test]
    fn pci_ports_are_allowed_once_each() {
        assert_eq!(
            line("-a 3b:00.0,x=1 --allow=3c:00.0", "0000:3b:00.0 3b:00.1"),
            "-a 0000:3c:00.0 -a 0000:3b:00.0,x=1 -a 0000:3b:00.1 --lcores 0@3 --in-memory \
             --no-telemetry --log-level=lib.*:warning"
        );
    }

    #[test]
    fn the_users_choices_stand() {
        assert_eq!(
            line(
                "--no-huge --no-pci -m1024 -l 0 --file-prefix=a --telemetry",
                "net_null0"
            ),
            "--no-pci --log-level=lib.*:warning --no-huge -m1024 -l 0 --file-prefix=a --telemetry"
        );
    }

    #[test]
    fn no_arguments_open_the_whole_pci_bus() {
        for given in [
            "--",
            "--file-prefix",
            "--file-prefix --no-pci",
            "--allo 3b:00.0",
        ] {
            assert!(line(given, "net_null0").starts_with("--no-pci "), "{given}");
            let with_nic = read(given, "3b:00.0").map(|_| line(given, "3b:00.0"));
            assert!(
                with_nic
                    .ok()
                    .is_none_or(|line| line.starts_with("-a 0000:3b:00.0 "))
            );
        }
    }

    #[test]
    fn a_port_takes_the_arguments_of_its_vdev() {
        let given = "--vdev net_af_packet0,iface=p0 --vdev=net_null1";
        let (args, ports) = read(given, "net_af_packet0").unwrap();
        assert_eq!(ports[0].interface(), Some("p0"));
        assert_eq!(args.other_devices, [Address::split("net_null1")]);
    }

    #[test]
    fn contradictions_are_refused() {
        for (given, ports, words) in [
            ("--no-pci", "3b:00.0", "hides 0000:3b:00.0"),
            ("-b 3b:00.1", "3b:00.0", "block list"),
            ("-a auxiliary:x", "net_null0", "auxiliary:x"),
            ("--vdev", "net_null0", "--vdev"),
            (
                "--vdev net_null0,size=1",
                "net_null0,size=2",
                "other arguments",
            ),
            ("--help", "net_null0", "help"),
        ] {
            let fault = read(given, ports).unwrap_err();
            assert!(fault.cause.contains(words), "{fault}");
        }
    }
}
