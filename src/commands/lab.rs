//! `optiq lab`: namespaces and veth pairs around a switch.

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Subcommand, value_parser};
use optiq_config::{Driver, MAX_LIVE_PORTS};
use serde_json::{Value, json};

use crate::lab::{self, Directory, Request, Settings};
use crate::management::Client;

#[derive(clap::Args)]
pub struct Args {
    /// The lab's name, for running several at once
    #[arg(long, global = true, env = lab::NAME_VARIABLE, default_value = lab::DEFAULT_NAME)]
    #[arg(value_parser = lab::parse_name)]
    name: String,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Make the hosts, and start a switch between them in the background
    Up(Box<Up>),
    /// Run a program in a host
    Exec {
        /// h0, h1 and so on, or `switch` for the switch's namespace
        host: String,
        /// Slow the program's clocks, sleeps and timeouts by the lab's dilation. Needs libfaketime
        #[arg(long)]
        dilated: bool,
        /// The program and its arguments [default: your shell]
        #[arg(trailing_var_arg = true, value_name = "COMMAND")]
        words: Vec<OsString>,
    },
    /// Make a running container, or another network namespace, one of the hosts
    Attach {
        /// The host whose place it takes: h0, h1 and so on
        host: String,
        /// A Podman or Docker container's name, a pid, or a path such as /run/netns/NAME
        target: String,
    },
    /// Run flows between the hosts with the kernel's TCP, and time them
    Flows(Box<super::lab_flows::Args>),
    /// Show the hosts and the switch
    Status {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// End the lab's programs and its switch, and remove it
    Down,
    /// The background half of `up`
    #[command(hide = true)]
    Keep,
    /// Print the configuration that a lab would choose for these devices, for `optiq.mininet`
    #[command(hide = true)]
    Settings {
        #[arg(long)]
        config: Option<PathBuf>,
        #[arg(required = true)]
        devices: Vec<String>,
    },
}

#[derive(clap::Args)]
struct Up {
    /// How many hosts [default: one for each port of --config, or else 4]
    #[arg(long, value_name = "N", value_parser = value_parser!(u8).range(2..=MAX_LIVE_PORTS as i64))]
    hosts: Option<u8>,
    /// The MTU of every wire
    #[arg(long, default_value_t = lab::DEFAULT_MTU, value_parser = value_parser!(u32).range(68..=65535))]
    mtu: u32,
    /// Start no switch, to run one of your own with `lab exec switch`
    #[arg(long, conflicts_with = "SwitchOptions")]
    no_switch: bool,
    /// Print what was made as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    switch: SwitchOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Switch")]
struct SwitchOptions {
    /// A configuration of your own, which the other options override. Its ports are optional
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// The ports' driver. A list is given to the ports in turn
    #[arg(long, value_delimiter = ',', value_parser = veth_driver())]
    driver: Vec<Driver>,
    /// The rate of each line, such as 10Gbps
    #[arg(long, value_name = "RATE")]
    line_rate: Option<String>,
    /// The size of a cell
    #[arg(long, value_name = "BYTES")]
    cell_size: Option<u32>,
    /// The length of a frame, such as 100us
    #[arg(long, value_name = "TIME")]
    frame: Option<String>,
    /// The dark time before each configuration, such as 2us
    #[arg(long, value_name = "TIME")]
    reconfiguration_delay: Option<String>,
    /// How much faster the fabric is than a line
    #[arg(long, value_name = "S")]
    speedup: Option<String>,
    /// The scheduler, such as greedy
    #[arg(long, value_name = "NAME")]
    scheduler: Option<String>,
    /// Make the hosts a network that follows this topology: rotor, opera or shale
    #[arg(long, value_name = "NAME")]
    topology: Option<String>,
    /// The network's routing, such as rotorlb
    #[arg(long, value_name = "NAME")]
    routing: Option<String>,
    /// The uplinks of each node
    #[arg(long, value_name = "N")]
    uplinks: Option<u32>,
    /// The hosts on each node
    #[arg(long, value_name = "N")]
    hosts_per_node: Option<u32>,
    /// The length of a slice, such as 200us
    #[arg(long, value_name = "TIME")]
    slice: Option<String>,
    /// When packets may leave
    #[arg(long, value_parser = ["phased", "eager"])]
    release: Option<String>,
    /// What may wait for an input line: a time such as 2ms, or a number of packets [default: about a round trip]
    #[arg(long, value_name = "LIMIT")]
    line_queue: Option<String>,
    /// Mark packets with ECN that wait longer than this for their input line
    #[arg(long, value_name = "TIME")]
    line_ecn_threshold: Option<String>,
    /// Run so many times slower than the clock. `auto` measures what this machine needs
    #[arg(long, value_name = "N|auto")]
    dilation: Option<String>,
    /// How long a due segment may wait to be joined to later ones [default: an eighth of a frame]
    #[arg(long, value_name = "TIME")]
    send_wait: Option<String>,
    /// The cores of the hosts' programs and network stacks [default: all but the switch's]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    host_cores: Option<Vec<usize>>,
    /// The cores of the switch's threads, such as 2,3
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    cores: Option<Vec<usize>>,
    /// Write the packet log to this file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Write the summary to this file when the lab goes down
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
}

/// Parses the name of a driver that can run on a veth with no further settings.
pub(super) fn veth_driver() -> impl TypedValueParser<Value = Driver> {
    const DRIVERS: [Driver; 3] = [Driver::Auto, Driver::AfXdp, Driver::AfPacket];
    PossibleValuesParser::new(DRIVERS.map(Driver::name)).map(|name| {
        DRIVERS
            .into_iter()
            .find(|driver| driver.name() == name)
            .unwrap_or_default()
    })
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let directory = Directory::locate(&self.name)?;
        match self.action {
            Action::Up(up) => up.run(&directory),
            Action::Exec {
                host,
                dilated,
                words,
            } => {
                let shell = std::env::var_os("SHELL").unwrap_or_else(|| "sh".into());
                let (program, arguments) = words.split_first().unwrap_or((&shell, &[]));
                lab::exec(&directory, &host, dilated, program, arguments)
            }
            Action::Attach { host, target } => {
                lab::attach(&directory, &host, &target).map(|()| ExitCode::SUCCESS)
            }
            Action::Flows(flows) => flows.run(&directory),
            Action::Status { json } => lab::status(&directory, json),
            Action::Settings { config, devices } => {
                let text = lab::settings_for(config.as_deref(), &devices)?;
                io::stdout().write_all(text.as_bytes())?;
                Ok(ExitCode::SUCCESS)
            }
            Action::Down => lab::down(&directory).map(|()| ExitCode::SUCCESS),
            Action::Keep => {
                lab::run_daemon(&directory, |socket| Client::connect(socket)?.summary())
                    .map(|()| ExitCode::SUCCESS)
            }
        }
    }
}

impl Up {
    fn run(mut self, directory: &Directory) -> anyhow::Result<ExitCode> {
        let auto = (self.switch.dilation).take_if(|word| word.trim().eq_ignore_ascii_case("auto"));
        let request = Request {
            settings: Settings {
                hosts: self.hosts,
                mtu: self.mtu,
                changes: self.switch.changes(),
                file: self.switch.config,
                drivers: self.switch.driver,
            },
            has_switch: !self.no_switch,
            finds_dilation: auto.is_some(),
            log: self.switch.log,
            summary: self.switch.summary,
        };
        lab::up(directory, &request, self.json)
    }
}

impl SwitchOptions {
    /// The options that were given, under their keys in a configuration.
    fn changes(&self) -> Value {
        let given = |mut table: Value| {
            if let Some(keys) = table.as_object_mut() {
                keys.retain(|_, value| !value.is_null());
            }
            table
        };
        let network = given(json!({
            "topology": self.topology,
            "routing": self.routing,
            "uplinks": self.uplinks,
            "hosts_per_node": self.hosts_per_node,
        }));
        // An empty table would make a network too.
        given(json!({
            "network": (network != json!({})).then_some(network),
            "fabric": given(json!({
                "line_rate": self.line_rate,
                "cell_size": self.cell_size,
                "frame": self.frame,
                "reconfiguration_delay": self.reconfiguration_delay,
                "speedup": self.speedup,
                "scheduler": self.scheduler,
                "slice": self.slice,
                "release": self.release,
                "line_queue": self.line_queue,
                "line_ecn_threshold": self.line_ecn_threshold,
                "dilation": self.dilation,
            })),
            "runtime": given(json!({
                "cores": self.cores,
                "host_cores": self.host_cores,
                "send_wait": self.send_wait,
            })),
        }))
    }
}
