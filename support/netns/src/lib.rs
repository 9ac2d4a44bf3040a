//! Test networks of namespaces and veth pairs. Internal to optiq: no stable API.
//!
//! The namespaces have no names and no mounts. The kernel removes each, with its devices, when
//! the last descriptor and process in it is gone, so even SIGKILL leaves nothing behind.

mod child;
mod cores;
mod device;
mod namespace;
mod network;
mod privilege;
mod routes;
mod sys;
mod ticks;

pub use child::ChildSetup;
pub use cores::keep_to_cores;
pub use device::{Device, Wire};
pub use namespace::Namespace;
pub use network::{Addresses, HOST_DEVICE, Host, Network, Plan, can_steer, host_name, port_name};
pub use privilege::{become_privileged, is_privileged, join_user_namespace};
pub use sys::{take_hostname, unshare_mounts};
pub use ticks::Ticks;
