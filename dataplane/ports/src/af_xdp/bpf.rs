//! The four `bpf` system calls that AF_XDP takes. The layouts are those of `linux/bpf.h`.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

use rustix::io::Errno;

const MAP_CREATE: i32 = 0;
const MAP_UPDATE_ELEM: i32 = 2;
const PROG_LOAD: i32 = 5;
const LINK_CREATE: i32 = 28;

const MAP_TYPE_XSKMAP: u32 = 17;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const F_XDP_HAS_FRAGS: u32 = 1 << 5;
const F_XDP_DEV_BOUND_ONLY: u32 = 1 << 6;

#[repr(C)]
#[derive(Clone, Copy)]
pub struct Instruction {
    pub code: u8,
    pub registers: u8,
    pub offset: i16,
    pub immediate: i32,
}

/// Where a program runs: in the device's driver, or after it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Hook {
    Generic = 2,
    Native = 4,
}

/// # Safety
/// `attributes` is the start of what `command` takes, and the addresses in it are valid.
unsafe fn bpf<T>(command: i32, attributes: &T) -> Result<i32, Errno> {
    // SAFETY: as promised by the caller.
    match unsafe { libc::syscall(libc::SYS_bpf, command, attributes, size_of::<T>()) } {
        ..0 => Err(Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)),
        result => Ok(result as i32),
    }
}

/// # Safety
/// As for [`bpf`], with a command that returns a descriptor.
unsafe fn create<T>(command: i32, attributes: &T) -> Result<OwnedFd, Errno> {
    // SAFETY: as promised by the caller, and the descriptor is new.
    unsafe { Ok(OwnedFd::from_raw_fd(bpf(command, attributes)?)) }
}

/// A map from queue numbers to sockets.
pub fn socket_map(queues: u32) -> Result<OwnedFd, Errno> {
    let (key_bytes, value_bytes) = (4, 4);
    // SAFETY: these are the first four fields, and none is an address.
    unsafe {
        create(
            MAP_CREATE,
            &[MAP_TYPE_XSKMAP, key_bytes, value_bytes, queues],
        )
    }
}

pub fn insert(map: &OwnedFd, queue: u32, socket: &OwnedFd) -> Result<(), Errno> {
    #[repr(C)]
    struct Attributes {
        map: i32,
        padding: u32,
        key: u64,
        value: u64,
    }
    let socket = socket.as_raw_fd();
    let attributes = Attributes {
        map: map.as_raw_fd(),
        padding: 0,
        key: (&raw const queue).expose_provenance() as u64,
        value: (&raw const socket).expose_provenance() as u64,
    };
    // SAFETY: the key and the value outlive the call, and have the sizes that the map was given.
    unsafe { bpf(MAP_UPDATE_ELEM, &attributes).map(drop) }
}

/// Loads a program that takes packets in fragments. Only one that is bound to a `device` may ask
/// that device's driver about a packet.
pub fn load(program: &[Instruction], device: Option<u32>) -> Result<OwnedFd, Errno> {
    #[repr(C)]
    struct Attributes {
        kind: u32,
        len: u32,
        instructions: u64,
        licence: u64,
        log_and_version: [u32; 5],
        flags: u32,
        name: [u8; 16],
        device: u32,
        attach_type: u32,
    }
    let attributes = Attributes {
        kind: PROG_TYPE_XDP,
        len: program.len() as u32,
        instructions: program.as_ptr().expose_provenance() as u64,
        // The kernel's name for the MIT licence.
        licence: c"Dual MIT/GPL".as_ptr().expose_provenance() as u64,
        log_and_version: [0; _],
        flags: F_XDP_HAS_FRAGS | device.map_or(0, |_| F_XDP_DEV_BOUND_ONLY),
        name: *b"optiq\0\0\0\0\0\0\0\0\0\0\0",
        device: device.unwrap_or(0),
        attach_type: ATTACH_TYPE_XDP,
    };
    // SAFETY: the instructions and the licence outlive the call.
    unsafe { create(PROG_LOAD, &attributes) }
}

/// Attaches by a link, which the kernel undoes when its descriptor closes, even on SIGKILL.
pub fn attach(program: &OwnedFd, device: u32, hook: Hook) -> Result<OwnedFd, Errno> {
    let program = program.as_raw_fd() as u32;
    // SAFETY: these are the first four fields, and none is an address.
    unsafe {
        create(
            LINK_CREATE,
            &[program, device, ATTACH_TYPE_XDP, hook as u32],
        )
    }
}
