//! The hidden argument by which the Python package gives `run` and `simulate` its scheduler.

use std::path::PathBuf;

use optiq_config::Config;
use optiq_control::Model;

use crate::failure::bad_input;
use crate::remote_scheduler;

#[derive(clap::Args)]
pub struct OwnScheduler {
    /// The variable reaches each switch that `lab up` starts, also those that find its dilation
    #[arg(long, env = "OPTIQ_SCHEDULER_SOCKET", hide = true)]
    scheduler_socket: Option<PathBuf>,
}

impl OwnScheduler {
    pub fn model(&self, config: &Config) -> anyhow::Result<Model> {
        let own = self.scheduler_socket.as_deref();
        let own = own.map(remote_scheduler::connect).transpose()?;
        Model::with_scheduler(config, own.as_ref()).map_err(bad_input)
    }
}
