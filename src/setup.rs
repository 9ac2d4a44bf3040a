//! All that follows from a configuration for a live switch, before anything is opened.

use optiq_config::Config;
use optiq_control::{Model, PortId};
use optiq_model::{Parts, Sizing};
use optiq_ports::{self as ports, PortSpec};
use optiq_workers::{Layout, Role};

use crate::failure::bad_input;

/// The program's code, stacks and small allocations.
const PROGRAM_BYTES: u64 = 6 << 20;
/// A thread's histograms and stack.
const THREAD_BYTES: u64 = 400 << 10;

pub struct Setup {
    pub config: Config,
    pub model: Model,
    pub sizing: Sizing,
    pub layout: Layout,
    pub specs: Vec<PortSpec>,
    pub allowed_cores: Vec<usize>,
}

impl Setup {
    pub fn new(config: Config, model: Model) -> anyhow::Result<Self> {
        config.check_live().map_err(bad_input)?;
        let sizing = Sizing::live(&config, &model);
        let allowed_cores = Layout::allowed_cores();
        let layout = Layout::new(&config, &allowed_cores);
        let specs = config.ports.iter().zip(0..).map(|(port, id)| PortSpec {
            name: port.name.clone(),
            device: port.device.clone().unwrap_or_default(),
            driver: port.driver,
            buffers: sizing.packets_held(),
            core: Some(layout.threads[layout.thread_of(Role::Ingress(PortId(id)))].core),
        });
        Ok(Self {
            specs: specs.collect(),
            layout,
            config,
            model,
            sizing,
            allowed_cores,
        })
    }

    pub fn port_options(&self) -> ports::Options {
        ports::Options {
            eal_args: self.config.eal_args.clone(),
            dpdk_mtu: self.config.dpdk_mtu,
            ..ports::Options::default()
        }
    }

    /// The resident memory of a switch without a packet log.
    pub fn memory_bytes(&self) -> u64 {
        ports::memory_needed(&self.specs)
            + self.dpdk_needs().resident_bytes
            + Parts::bytes(&self.sizing, self.model.ports)
            + THREAD_BYTES * self.layout.threads.len() as u64
            + PROGRAM_BYTES
    }

    /// The part of [`Self::memory_bytes`] that will be in hugepages.
    pub fn hugepage_bytes(&self) -> u64 {
        let dpdk = self.dpdk_needs();
        if dpdk.gets_hugepages {
            dpdk.resident_bytes
        } else {
            0
        }
    }

    /// Nothing, if the DPDK ports cannot be opened at all.
    fn dpdk_needs(&self) -> ports::DpdkNeeds {
        ports::dpdk_needs(&self.specs, &self.port_options()).unwrap_or_default()
    }

    /// Where the model's guarantees do not hold, or the switch cannot keep them.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = self.model.caveats();
        let needed = Sizing::admissible_buffers(&self.model);
        if (self.sizing.buffers as u64) < needed {
            let bytes = needed.div_ceil(self.sizing.buffers as u64)
                * u64::from(self.model.timing.cell_size);
            caveats.push(format!(
                "an input has {} buffers, which at full line rate is enough for packets of {bytes} bytes or \
                 more; for the smallest, set buffers = {needed} under [runtime]",
                self.sizing.buffers
            ));
        }
        let mut cores: Vec<usize> = self
            .layout
            .threads
            .iter()
            .map(|thread| thread.core)
            .collect();
        cores.sort_unstable();
        cores.dedup();
        for core in cores
            .into_iter()
            .filter(|&core| self.layout.is_shared(core))
        {
            caveats.push(format!(
                "several threads share core {core}, which makes packets late; name each core once"
            ));
        }
        caveats
    }
}
