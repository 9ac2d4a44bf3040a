//! Port drivers and packet memory. Internal to optiq: no stable API.

mod af_packet;
mod af_xdp;
mod attach;
mod choice;
mod claim;
pub mod clocks;
mod devices;
mod dpdk;
mod error;
mod halves;
mod inspect;
mod memory;
mod misuse;
mod nic;
pub mod offload;
mod open;
mod packet;
mod seam;
mod spec;
pub mod sys;
mod tuning;

pub use af_packet::sees_udp_gso;
pub use devices::Devices;
pub use dpdk::{DpdkNeeds, DpdkPort, dpdk_needs};
pub use error::PortError;
pub use inspect::{first_in_use, inspect};
pub use memory::memory_needed;
pub use open::{Opened, open};
pub use packet::{Allocator, Packet, Pool, Recycler};
pub use seam::{Burst, Dropped, Left, Port, Receive, Stamp, Transmit};
pub use spec::{Options, PortSpec, PortStatus};
