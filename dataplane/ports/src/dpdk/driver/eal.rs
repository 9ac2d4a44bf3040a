//! DPDK's environment and its pools. A process can start it once.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::shim::{self, RawPool};
use crate::dpdk::plan::{CACHE, MbufMemory, Plan, free_hugepage_bytes};
use crate::error::Fault;
use crate::packet::Packet;
use crate::packet::mbuf::Mbuf;

static WAS_STARTED: AtomicBool = AtomicBool::new(false);

/// A result of DPDK's, which is a negated errno if it is below zero.
pub fn checked(result: i32) -> io::Result<u32> {
    u32::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result))
}

pub fn c_string(text: impl Into<Vec<u8>>) -> CString {
    CString::new(text).expect("the plan refuses NUL characters")
}

pub struct PoolPointer(NonNull<RawPool>);

// SAFETY: DPDK's pools are made to be used from any thread.
unsafe impl Send for PoolPointer {}

pub struct Eal {
    /// Its lock also keeps calls that set up or query devices apart, as DPDK requires.
    pools: Mutex<Vec<PoolPointer>>,
    pub has_hugepages: bool,
    mbuf_memory: MbufMemory,
    needed_mib: u64,
}

impl Eal {
    /// Pins the calling thread, so it should have one of its own.
    pub fn start(plan: &Plan) -> Result<Arc<Self>, Fault> {
        let (arguments, has_hugepages) = (&plan.arguments, plan.gets_hugepages());
        let needed = plan.resident_bytes();
        let needed_mib = needed.div_ceil(1 << 20);
        if has_hugepages && free_hugepage_bytes() == 0 {
            return Err(Fault::new(
                format!("DPDK needs {needed_mib} MiB of hugepages, and none are free"),
                "`optiq check` says how to reserve them",
            ));
        }
        if WAS_STARTED.swap(true, Relaxed) {
            let cause = "DPDK cannot start twice in one process";
            return Err(Fault::new(cause, "start a new process"));
        }
        let cores = core_affinity::get_core_ids().unwrap_or_default();
        let core = cores.first().copied();
        if let Some(core) = core.filter(|_| !arguments.chooses_cores()) {
            // DPDK's own threads then stay on this core too, away from the workers.
            core_affinity::set_for_current(core);
        }
        let line = arguments.command_line(has_hugepages, needed, core.map_or(0, |it| it.id));
        // EAL may keep pointers into its arguments, so they are never freed.
        let words = line.iter().map(|word| c_string(&**word).into_raw());
        let argv = Vec::leak(words.chain([std::ptr::null_mut()]).collect());
        // SAFETY: these are that many C strings and a null, and this is the only call.
        let result = unsafe { shim::optiq_eal_init(line.len() as i32, argv.as_mut_ptr()) };
        checked(result).map_err(|error| {
            let cause = format!("DPDK did not start with `{}`: {error}", line[1..].join(" "));
            if !arguments.has_users_own {
                return Fault::new(cause, "its own messages are above; run `optiq check`");
            }
            let cure = "its own messages are above; mend [dpdk] eal_args, or run `optiq check`";
            match error.kind() {
                io::ErrorKind::InvalidInput => Fault::bad_input(cause, cure),
                _ => Fault::new(cause, cure),
            }
        })?;
        Ok(Arc::new(Self {
            pools: Mutex::default(),
            has_hugepages,
            mbuf_memory: if has_hugepages {
                MbufMemory::ForDma
            } else {
                plan.mbuf_memory()
            },
            needed_mib,
        }))
    }

    pub fn version(&self) -> String {
        // SAFETY: it gives a static C string.
        let version = unsafe { CStr::from_ptr(shim::optiq_version()) };
        version.to_string_lossy().into_owned()
    }

    pub fn lock(&self) -> MutexGuard<'_, Vec<PoolPointer>> {
        self.pools.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A pool on a NUMA node, or on any if `node` is -1.
    pub fn pool(self: &Arc<Self>, mbufs: usize, room: u32, node: i32) -> Result<Pool, Fault> {
        let mut pools = self.lock();
        let name = c_string(format!("optiq{}", pools.len()));
        let create = || {
            let (mbufs, room) = (u32::try_from(mbufs).ok()?, u16::try_from(room).ok()?);
            // DPDK adds its headroom within the same 16 bits.
            room.checked_add(1024)?;
            // SAFETY: EAL is running, and the name is a C string.
            NonNull::new(unsafe {
                shim::optiq_pool_create(name.as_ptr(), mbufs, CACHE, room, node, self.mbuf_memory)
            })
        };
        let pool = create().ok_or_else(|| self.no_memory(mbufs, node))?;
        pools.push(PoolPointer(pool));
        Ok(Pool {
            pointer: PoolPointer(pool),
            _eal: Arc::clone(self),
        })
    }

    fn no_memory(&self, mbufs: usize, node: i32) -> Fault {
        let place = match node {
            0.. => format!(" on NUMA node {node}"),
            _ => String::new(),
        };
        let needed = self.needed_mib;
        let more = match self.has_hugepages {
            true => "reserve more hugepages (`optiq check` says how)",
            false => "raise or remove -m in [dpdk] eal_args",
        };
        Fault::new(
            format!("DPDK has no room for {mbufs} mbufs{place}, and all ports need {needed} MiB"),
            format!("{more}, or lower [runtime] buffers"),
        )
    }

    /// The mbufs that packets and open ports hold.
    pub fn mbufs_out(&self) -> usize {
        // SAFETY: the pools last as long as EAL.
        let out = |pool: &PoolPointer| unsafe { shim::rte_mempool_in_use_count(pool.0.as_ptr()) };
        self.lock().iter().map(|pool| out(pool) as usize).sum()
    }
}

impl Drop for Eal {
    fn drop(&mut self) {
        if self.mbufs_out() == 0 {
            // SAFETY: every port and pool holds the `Eal`, and no packet is in its memory.
            unsafe { shim::rte_eal_cleanup() };
        }
    }
}

pub struct Pool {
    pointer: PoolPointer,
    _eal: Arc<Eal>,
}

impl Pool {
    /// One mbuf of `len` bytes: `parts`, then zeros. `None` if the pool has none of that size.
    pub fn copy<'a>(&self, parts: impl Iterator<Item = &'a [u8]>, len: u16) -> Option<Packet> {
        // SAFETY: a `Pool` keeps its memory alive, and the new mbuf is ours.
        let mbuf = unsafe { Mbuf::from_raw(shim::optiq_mbuf_new(self.raw(), len)) };
        let mut packet = Packet::from_mbuf(mbuf?);
        let mut rest = packet.head_mut()?;
        for part in parts {
            rest.split_off_mut(..part.len())?.copy_from_slice(part);
        }
        rest.fill(0);
        Some(packet)
    }

    pub fn raw(&self) -> *mut RawPool {
        self.pointer.0.as_ptr()
    }
}
