//! Which roles share a thread, and on which core each thread runs.

use std::{fmt, io};

use optiq_config::{Config, Driver};
use optiq_control::PortId;

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error(
        "cannot run on core {core}: this process may use only {allowed:?}; name those under [runtime], or widen its cpuset"
    )]
    Core { core: usize, allowed: Vec<usize> },
    #[error("cannot start a worker thread: {0}; raise the limits on processes and open files")]
    Thread(#[from] io::Error),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Control,
    Ingress(PortId),
    Egress(PortId),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Thread {
    pub core: usize,
    pub roles: Vec<Role>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    pub threads: Vec<Thread>,
}

impl Layout {
    /// The cores on which this process may run.
    pub fn allowed_cores() -> Vec<usize> {
        core_affinity::get_core_ids()
            .unwrap_or_default()
            .iter()
            .map(|core| core.id)
            .collect()
    }

    /// Without `cores` there is one thread on the last allowed core, since the system favours the first.
    pub fn new(config: &Config, allowed_cores: &[usize]) -> Self {
        let default = [allowed_cores.last().copied().unwrap_or_default()];
        let cores = if config.runtime.cores.is_empty() {
            &default[..]
        } else {
            &config.runtime.cores
        };
        let mut threads: Vec<Thread> = cores
            .iter()
            .map(|&core| Thread {
                core,
                roles: Vec::new(),
            })
            .collect();
        let mut place = |role, by_hand: Option<usize>, spread: usize| {
            let index = by_hand.map_or(spread, |core| {
                threads
                    .iter()
                    .position(|thread| thread.core == core)
                    .unwrap_or_else(|| {
                        threads.push(Thread {
                            core,
                            roles: Vec::new(),
                        });
                        threads.len() - 1
                    })
            });
            threads[index].roles.push(role);
        };

        // Sending costs most, so threads go first to egress, then to control, then to ingress.
        let (count, ports) = (cores.len(), config.ports.len());
        place(
            Role::Control,
            config.runtime.control_core,
            ports.min(count - 1),
        );
        for (index, port) in config.ports.iter().enumerate() {
            let (id, own) = (PortId(index as u16), ports + 1 + index);
            // A DPDK packet costs less than moving it between two cores' caches. A kernel's does not.
            let partner = port
                .forward_to
                .filter(|_| port.driver == Driver::Dpdk)
                .unwrap_or(index);
            place(
                Role::Ingress(id),
                port.ingress_core,
                if own < count { own } else { partner % count },
            );
            place(Role::Egress(id), port.egress_core, index % count);
        }
        threads.retain(|thread| !thread.roles.is_empty());
        threads
            .iter_mut()
            .for_each(|thread| thread.roles.sort_unstable());
        Self { threads }
    }

    pub fn check_cores(&self, allowed: &[usize]) -> Result<(), StartError> {
        match self
            .threads
            .iter()
            .find(|thread| !allowed.contains(&thread.core))
        {
            Some(thread) => Err(StartError::Core {
                core: thread.core,
                allowed: allowed.to_vec(),
            }),
            None => Ok(()),
        }
    }

    /// Those of the allowed cores that have no thread.
    pub fn spare_cores(&self, allowed: &[usize]) -> Vec<usize> {
        let is_spare = |core: &usize| self.threads.iter().all(|thread| thread.core != *core);
        allowed.iter().copied().filter(is_spare).collect()
    }

    pub fn thread_of(&self, role: Role) -> usize {
        let found = self
            .threads
            .iter()
            .position(|thread| thread.roles.contains(&role));
        found.expect("every role is placed")
    }

    /// Whether more than one thread runs on this core.
    pub fn is_shared(&self, core: usize) -> bool {
        self.threads
            .iter()
            .filter(|thread| thread.core == core)
            .count()
            > 1
    }
}

impl fmt::Display for Thread {
    /// As in `core 1: control, ingress 0 1, egress 0`.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "core {}", self.core)?;
        let mut last = "";
        for role in &self.roles {
            let (kind, port) = match role {
                Role::Control => ("control", None),
                Role::Ingress(port) => ("ingress", Some(port)),
                Role::Egress(port) => ("egress", Some(port)),
            };
            if kind != last {
                write!(f, "{} {kind}", if last.is_empty() { ":" } else { "," })?;
                last = kind;
            }
            port.map_or(Ok(()), |port| write!(f, " {port}"))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn layout(runtime: &str, second_port: &str) -> Vec<String> {
        let text = format!("[runtime]\n{runtime}\n[[port]]\n[[port]]\n{second_port}");
        let config = Config::parse(&text, "test.toml").unwrap();
        Layout::new(&config, &[0, 1, 7])
            .threads
            .iter()
            .map(Thread::to_string)
            .collect()
    }

    #[test]
    fn roles_spread_from_one_thread_to_a_thread_each() {
        assert_eq!(layout("", ""), ["core 7: control, ingress 0 1, egress 0 1"]);
        assert_eq!(
            layout("cores = [2, 3]", ""),
            [
                "core 2: ingress 0, egress 0",
                "core 3: control, ingress 1, egress 1"
            ]
        );
        assert_eq!(
            layout("cores = [1, 2, 3, 4, 5, 6]", ""),
            [
                "core 1: egress 0",
                "core 2: egress 1",
                "core 3: control",
                "core 4: ingress 0",
                "core 5: ingress 1"
            ]
        );
    }

    #[test]
    fn a_dpdk_input_shares_the_thread_of_the_output_that_it_forwards_to() {
        assert_eq!(
            layout("cores = [2, 3]", "forward_to = '0'\ndriver = 'dpdk'"),
            ["core 2: ingress 0 1, egress 0", "core 3: control, egress 1"]
        );
    }

    #[test]
    fn roles_placed_by_hand_join_the_thread_on_their_core() {
        assert_eq!(
            layout(
                "cores = [1]\ncontrol_core = 4",
                "ingress_core = 4\negress_core = 5"
            ),
            [
                "core 1: ingress 0, egress 0",
                "core 4: control, ingress 1",
                "core 5: egress 1"
            ]
        );
    }
}
