//! The XDP programs, assembled here so that the build needs no BPF compiler.

use std::os::fd::{AsRawFd, OwnedFd};

use rustix::io::Errno;

use super::bpf::{self, Hook, Instruction};
use super::queues::Queue;
use super::{btf, no_privilege, stamp};
use crate::error::{Fault, Step};
use optiq_netlink::Link;

// Opcodes, as in RFC 9669.
const ADD: u8 = 0x07;
const CALL: u8 = 0x85;
const COPY: u8 = 0xbf;
const EXIT: u8 = 0x95;
const JUMP_IF_ABOVE: u8 = 0x2d;
const JUMP_UNLESS_32: u8 = 0x56;
const LOAD_16: u8 = 0x69;
const LOAD_32: u8 = 0x61;
const SET: u8 = 0xb7;
const SET_WIDE: u8 = 0x18;
const STORE_16: u8 = 0x6b;
const STORE_64: u8 = 0x7b;
const STORE_CONSTANT_32: u8 = 0x62;
const TO_BIG_ENDIAN: u8 = 0xdc;

/// Registers: the program's argument is saved in the first.
const CONTEXT: u8 = 6;
const TIME: u8 = 7;
const STACK: u8 = 10;
/// In place of a source register, these say what the immediate value is.
const IS_MAP: u8 = 1;
const IS_KERNEL_FUNCTION: u8 = 2;

// Fields of the context, `xdp_md`.
const DATA: i16 = 0;
const DATA_END: i16 = 4;
const QUEUE: i16 = 16;

const MONOTONIC_TIME: i32 = 5;
const ADJUST_HEAD: i32 = 44;
const REDIRECT_MAP: i32 = 51;
const XDP_DROP: i32 = 1;
const XDP_PASS: i32 = 2;

fn op(code: u8, to: u8, from: u8, offset: i16, immediate: i32) -> Instruction {
    let (low, high) = if cfg!(target_endian = "little") {
        (to, from)
    } else {
        (from, to)
    };
    Instruction {
        code,
        registers: high << 4 | low,
        offset,
        immediate,
    }
}

/// Hands the packet to its queue's socket.
fn redirect(map: &OwnedFd) -> [Instruction; 6] {
    [
        op(LOAD_32, 2, CONTEXT, QUEUE, 0),
        op(SET_WIDE, 1, IS_MAP, 0, map.as_raw_fd()),
        op(0, 0, 0, 0, 0),
        op(SET, 3, 0, 0, XDP_DROP),
        op(CALL, 0, 0, 0, REDIRECT_MAP),
        op(EXIT, 0, 0, 0, 0),
    ]
}

/// Puts a VLAN tag that travels beside the packet back into it.
fn restore_tag(vlan_tag_function: u32) -> Vec<Instruction> {
    let (protocol, control) = (-4, -2);
    let mut code = vec![
        op(STORE_CONSTANT_32, STACK, 0, protocol, 0),
        op(COPY, 2, STACK, 0, 0),
        op(ADD, 2, 0, 0, protocol.into()),
        op(COPY, 3, STACK, 0, 0),
        op(ADD, 3, 0, 0, control.into()),
        op(CALL, 0, IS_KERNEL_FUNCTION, 0, vlan_tag_function as i32),
        op(JUMP_UNLESS_32, 0, 0, 0, 0),
        op(COPY, 1, CONTEXT, 0, 0),
        op(SET, 2, 0, 0, -4),
        op(CALL, 0, 0, 0, ADJUST_HEAD),
        op(JUMP_UNLESS_32, 0, 0, 0, 0),
        op(LOAD_32, 1, CONTEXT, DATA, 0),
        op(LOAD_32, 2, CONTEXT, DATA_END, 0),
        op(COPY, 3, 1, 0, 0),
        op(ADD, 3, 0, 0, 16),
        op(JUMP_IF_ABOVE, 3, 2, 0, 0),
    ];
    for at in (0..12).step_by(2) {
        code.extend([op(LOAD_16, 2, 1, at + 4, 0), op(STORE_16, 1, 2, at, 0)]);
    }
    code.extend([
        op(LOAD_16, 2, STACK, protocol, 0),
        op(STORE_16, 1, 2, 12, 0),
        op(LOAD_16, 2, STACK, control, 0),
        op(TO_BIG_ENDIAN, 2, 0, 0, 16),
        op(STORE_16, 1, 2, 14, 0),
    ]);
    jumping_to_end(code)
}

/// Puts the [`stamp`] before the packet, if the driver has room.
fn add_stamp() -> Vec<Instruction> {
    let (bytes, marker) = (stamp::PREFIX_BYTES as i32, *stamp::MARKER);
    jumping_to_end(vec![
        op(CALL, 0, 0, 0, MONOTONIC_TIME),
        op(COPY, TIME, 0, 0, 0),
        op(COPY, 1, CONTEXT, 0, 0),
        op(SET, 2, 0, 0, -bytes),
        op(CALL, 0, 0, 0, ADJUST_HEAD),
        op(JUMP_UNLESS_32, 0, 0, 0, 0),
        op(LOAD_32, 1, CONTEXT, DATA, 0),
        op(LOAD_32, 2, CONTEXT, DATA_END, 0),
        op(COPY, 3, 1, 0, 0),
        op(ADD, 3, 0, 0, bytes),
        op(JUMP_IF_ABOVE, 3, 2, 0, 0),
        op(SET_WIDE, 2, 0, 0, marker as i32),
        op(0, 0, 0, 0, (marker >> 32) as i32),
        op(STORE_64, 1, 2, 0, 0),
        op(STORE_64, 1, TIME, size_of::<u64>() as i16, 0),
    ])
}

/// Makes every jump leave this stretch of code.
fn jumping_to_end(mut code: Vec<Instruction>) -> Vec<Instruction> {
    for (after, instruction) in code.iter_mut().rev().enumerate() {
        if matches!(instruction.code, JUMP_UNLESS_32 | JUMP_IF_ABOVE) {
            instruction.offset = after as i16;
        }
    }
    code
}

/// A program that leaves every packet to the kernel.
pub fn passing() -> Result<OwnedFd, Errno> {
    bpf::load(&[op(SET, 0, 0, 0, XDP_PASS), op(EXIT, 0, 0, 0, 0)], None)
}

/// A program that stamps and takes every packet from the kernel.
pub struct Program {
    code: OwnedFd,
    map: OwnedFd,
    pub restores_tags: bool,
}

impl Program {
    pub fn redirecting(link: &Link, queues: u32) -> Result<Self, Fault> {
        let map = bpf::socket_map(queues).step("make an XDP socket map")?;
        let load = |middle: &[Instruction], device| {
            let save_context = [op(COPY, CONTEXT, 1, 0, 0)];
            bpf::load(
                &[&save_context, middle, &add_stamp(), &redirect(&map)].concat(),
                device,
            )
        };
        let function = (link.kind == "veth").then(btf::vlan_tag_function).flatten();
        let with_tags = function.and_then(|id| load(&restore_tag(id), Some(link.index)).ok());
        let restores_tags = with_tags.is_some();
        let code = match with_tags.map_or_else(|| load(&[], None), Ok) {
            Err(Errno::PERM) => return Err(no_privilege()),
            code => code.step("load the XDP program")?,
        };
        Ok(Self {
            code,
            map,
            restores_tags,
        })
    }

    /// It drops the packets of a queue until it is given that queue's socket.
    pub fn attach(&self, link: &Link, hook: Hook) -> Result<OwnedFd, Errno> {
        bpf::attach(&self.code, link.index, hook)
    }

    pub fn direct_to(&self, queues: &[Queue]) -> Result<(), Fault> {
        for (number, queue) in queues.iter().enumerate() {
            bpf::insert(&self.map, number as u32, &queue.socket).step("fill an XDP socket map")?;
        }
        Ok(())
    }
}
