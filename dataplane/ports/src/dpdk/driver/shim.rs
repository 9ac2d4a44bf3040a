//! The declarations of shim.c, and of the few DPDK functions that need no shim.
#![allow(unsafe_code)]

use std::ffi::{c_char, c_int, c_uint, c_void};

use crate::dpdk::plan::MbufMemory;
use crate::packet::mbuf::RawMbuf;

pub type RawPool = c_void;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Settings {
    /// 0 leaves it to the driver.
    pub mtu: u32,
    pub rx_descriptors: u16,
    pub tx_descriptors: u16,
    pub receives_chains: bool,
    pub sends_chains: bool,
}

#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct Counts {
    pub missed: u64,
    pub rx_errors: u64,
    /// Failed allocations, not packets.
    pub no_mbuf: u64,
    pub sent: u64,
    pub tx_errors: u64,
}

unsafe extern "C" {
    pub fn optiq_eal_init(argc: c_int, argv: *mut *mut c_char) -> c_int;
    pub fn optiq_version() -> *const c_char;
    pub fn rte_eal_cleanup() -> c_int;
    pub fn rte_dev_probe(device: *const c_char) -> c_int;

    pub fn optiq_port_of(device: *const c_char) -> c_int;
    pub fn optiq_port_driver(port: u16) -> *const c_char;
    pub fn optiq_port_configure(port: u16, settings: &mut Settings) -> c_int;
    pub fn optiq_port_start(port: u16, it: &Settings, node: c_int, pool: *mut RawPool) -> c_int;
    pub fn optiq_port_link(port: u16) -> i64;
    pub fn optiq_port_take_all(port: u16) -> c_int;
    pub fn optiq_port_stop_pausing(port: u16) -> c_int;
    pub fn optiq_port_discards_id(port: u16) -> i64;
    pub fn optiq_port_counts(port: u16, discards_id: i64, counts: &mut Counts) -> c_int;
    pub fn rte_eth_dev_socket_id(port: u16) -> c_int;
    pub fn rte_eth_dev_stop(port: u16) -> c_int;
    pub fn rte_eth_dev_close(port: u16) -> c_int;

    pub fn optiq_pool_create(
        name: *const c_char,
        mbufs: u32,
        cache: u32,
        room: u16,
        node: c_int,
        memory: MbufMemory,
    ) -> *mut RawPool;
    pub fn rte_mempool_in_use_count(pool: *const RawPool) -> c_uint;

    pub fn optiq_receive(port: u16, mbufs: *mut *mut RawMbuf, most: u16) -> u16;
    pub fn optiq_send(port: u16, mbufs: *mut *mut RawMbuf, count: u16) -> u16;

    pub fn optiq_mbuf_new(pool: *mut RawPool, len: u16) -> *mut RawMbuf;
}
