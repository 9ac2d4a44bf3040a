//! Finding a kernel function's id in the kernel's own type information (`linux/btf.h`).

use std::fs::File;
use std::io::{BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::OnceLock;

const MAGIC: u16 = 0xeb9f;
const KIND_FUNC: u32 = 12;

/// The function by which an XDP program learns of an offloaded VLAN tag, since Linux 6.8.
pub fn vlan_tag_function() -> Option<u32> {
    static ID: OnceLock<Option<u32>> = OnceLock::new();
    let find = || function_id(&File::open("/sys/kernel/btf/vmlinux").ok()?, NAME);
    const NAME: &[u8] = b"bpf_xdp_metadata_rx_vlan_tag\0";
    *ID.get_or_init(find)
}

fn function_id(file: &File, name: &[u8]) -> Option<u32> {
    let mut reader = BufReader::with_capacity(64 << 10, file);
    let [start, header_len, types_at, types_len, names_at, names_len] = numbers(&mut reader)?;
    if start.to_ne_bytes()[..2] != MAGIC.to_ne_bytes() {
        return None;
    }
    let mut names = vec![0; names_len as usize];
    let names_start = u64::from(header_len) + u64::from(names_at);
    file.read_exact_at(&mut names, names_start).ok()?;
    (reader.seek_relative(i64::from(header_len) + i64::from(types_at) - 24)).ok()?;
    let (mut id, mut left) = (0, types_len);
    while left > 0 {
        let [name_at, info, _] = numbers(&mut reader)?;
        let (kind, members) = (info >> 24 & 0x1f, info & 0xffff);
        id += 1;
        if kind == KIND_FUNC && names.get(name_at as usize..)?.starts_with(name) {
            return Some(id);
        }
        let more = match kind {
            2 | 7..=12 | 16 | 18 => 0,
            1 | 14 | 17 => 4,
            3 => 12,
            6 | 13 => 8 * members,
            4 | 5 | 15 | 19 => 12 * members,
            _ => return None,
        };
        reader.seek_relative(more.into()).ok()?;
        left = left.checked_sub(12 + more)?;
    }
    None
}

fn numbers<const N: usize>(reader: &mut impl Read) -> Option<[u32; N]> {
    let mut bytes = [[0; 4]; N];
    reader.read_exact(bytes.as_flattened_mut()).ok()?;
    Some(bytes.map(u32::from_ne_bytes))
}
