use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::ValueEnum;
use optiq_config::text::quote;

use super::{Error, Settings, Summary};
use crate::interrupt::Interrupt;
use crate::simulate::job::{Job, PatternSource, Source, WorkloadSource};
use crate::simulate::packets;
use crate::simulate::workload::{self, Length, Load, Shape, Sizes, parse_length_of_time};
use optiq_files::matrix;

/// One run of a switch in virtual time, as by `optiq simulate`.
///
/// ```
/// use optiq::{Settings, Simulation, Workload};
///
/// let settings = Settings::parse("[fabric]\nports = 4")?;
/// let workload = Workload::pattern("uniform").load(0.4).packets(5000);
/// let summary = Simulation::of_workload(&settings, workload).run()?;
/// assert_eq!((summary.sent(), summary.dropped()), (5000, 0));
/// # Ok::<(), optiq::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "a simulation does nothing until it is run"]
pub struct Simulation {
    settings: Settings,
    /// `Err` says why the traffic was refused.
    source: Result<Source, String>,
    log: Option<PathBuf>,
}

impl Simulation {
    /// On seeded random packets.
    pub fn of_workload(settings: &Settings, workload: Workload) -> Self {
        Self::new(settings, workload.0.map(Source::Workload))
    }

    /// On a CSV trace, such as a packet log.
    pub fn of_trace(settings: &Settings, path: impl AsRef<Path>) -> Self {
        Self::new(settings, Ok(Source::Trace(path.as_ref().to_owned())))
    }

    /// On packets in any order. A packet's id in the log is its place among them, from 0.
    pub fn of_packets(settings: &Settings, packets: impl IntoIterator<Item = Packet>) -> Self {
        let packets = packets.into_iter().map(|packet| packet.0).collect();
        Self::new(settings, Ok(Source::Packets(packets)))
    }

    fn new(settings: &Settings, source: Result<Source, String>) -> Self {
        Self {
            settings: settings.clone(),
            source,
            log: None,
        }
    }

    /// Writes a CSV row for each packet to this file.
    pub fn log(mut self, path: impl AsRef<Path>) -> Self {
        self.log = Some(path.as_ref().to_owned());
        self
    }

    /// Runs on this thread, until every packet has left or is known never to leave.
    pub fn run(self) -> Result<Summary, Error> {
        let job = Job {
            config: &self.settings.config,
            config_path: self.settings.path.as_deref(),
            source: self.source.map_err(Error::bad_input)?,
            interrupt: Interrupt::default(),
        };
        let finished = job.run_once(&self.settings.model, self.log.as_deref(), None);
        Ok(Summary(finished.map_err(Error)?.summary))
    }
}

/// A packet that has a length and no content.
#[derive(Clone, Copy, Debug)]
pub struct Packet(packets::Packet);

impl Packet {
    /// The arguments are a trace's columns. Ports count from 0.
    pub fn new(received_ns: u64, input: usize, output: usize, bytes: u32) -> Self {
        Self(packets::Packet {
            received_ns,
            input,
            output,
            bytes,
        })
    }
}

/// Poisson arrivals in a pattern. The options, their limits and their defaults are those of
/// `optiq simulate`. A value out of range is an error from [`Simulation::run`].
#[derive(Clone, Debug)]
#[must_use]
pub struct Workload(Result<WorkloadSource, String>);

impl Workload {
    /// `uniform`, `permutation`, `hotspot`, `incast` or `skewed`.
    pub fn pattern(name: &str) -> Self {
        let shape = Shape::from_str(name, true).map_err(|_| {
            let shapes = Shape::value_variants().iter();
            let names =
                shapes.filter_map(|shape| Some(shape.to_possible_value()?.get_name().into()));
            let names = names.collect::<Vec<String>>().join(", ");
            format!("{} is not a pattern; choose one of {names}", quote(name))
        });
        Self(shape.map(|shape| with_defaults(PatternSource::Shape(shape))))
    }

    /// In proportion to the matrix in a file, in any form that `optiq schedule` reads.
    pub fn matrix(path: impl AsRef<Path>) -> Self {
        let pattern = PatternSource::Matrix(path.as_ref().to_owned(), matrix::Options::default());
        Self(Ok(with_defaults(pattern)))
    }

    /// The share of each sending input's slots to fill, to six decimals. The default is 0.5.
    pub fn load(self, share: f64) -> Self {
        let load = Load::parse(&format!("{share:.6}"));
        self.set("load", load, |source, load| source.load = load)
    }

    /// Each packet's bytes. The default is the IMIX.
    pub fn packet_size(self, bytes: u32) -> Self {
        let sizes = Sizes::parse(&bytes.to_string());
        self.set("packet_size", sizes, |source, sizes| source.sizes = sizes)
    }

    /// How many packets to make, in place of a duration. The default is a million.
    pub fn packets(self, count: u64) -> Self {
        let length = Ok(Length::Packets(count));
        self.set("packets", length, |source, length| source.length = length)
    }

    /// For how much modelled time to make packets, in place of a count.
    pub fn duration(self, time: Duration) -> Self {
        let length = parse_length_of_time(&format!("{}ns", time.as_nanos())).map(Length::Time);
        self.set("duration", length, |source, length| source.length = length)
    }

    /// A seed gives the same packets on every machine and in every release. The default is 1.
    pub fn seed(self, seed: u64) -> Self {
        self.set("seed", Ok(seed), |source, seed| source.seed = seed)
    }

    fn set<T>(self, name: &str, value: Result<T, String>, put: fn(&mut WorkloadSource, T)) -> Self {
        Self(self.0.and_then(|mut source| {
            put(&mut source, value.map_err(|why| format!("{name}: {why}"))?);
            Ok(source)
        }))
    }
}

fn with_defaults(pattern: PatternSource) -> WorkloadSource {
    WorkloadSource {
        pattern,
        sizes: Sizes::Imix,
        load: Load(Load::FULL / 2),
        length: Length::Packets(workload::DEFAULT_PACKETS),
        seed: workload::DEFAULT_SEED,
    }
}
