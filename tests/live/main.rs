//! The built program against the real kernel, with real tools. These tests need root.

mod harness;

mod check;
mod ctl;
mod demo;
#[cfg(feature = "dpdk")]
mod dpdk;
#[cfg(not(feature = "dpdk"))]
mod dpdk_absent;
mod ecn;
mod faults_bytes;
mod faults_devices;
mod faults_drivers;
mod faults_tools;
mod hosts_errors;
mod hosts_traffic;
mod hosts_wiring;
mod lab;
mod lab_attach;
mod lab_flows;
mod lab_hosts;
mod lab_tap;
mod library;
mod long_runs;
mod management;
mod metrics;
mod network;
mod overload;
mod selftest;
mod soak;
mod timing;
mod top;
