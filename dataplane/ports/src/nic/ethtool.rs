//! The queries of `linux/ethtool.h` that tell about a device.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::AsRawFd;

use crate::packet::mapping::Mapping;
use crate::sys::{any_socket, check};

/// Each only writes its answer over its request.
#[derive(Clone, Copy)]
enum Query {
    Driver = 0x03,
    Rings = 0x10,
    Pause = 0x12,
    Strings = 0x1b,
    Statistics = 0x1d,
    StringCount = 0x37,
    Features = 0x3a,
    Channels = 0x3c,
}

#[derive(Clone, Copy)]
enum StringSet {
    Statistics = 1,
    Features = 4,
}

const WORD: usize = size_of::<u32>();
const STRING_BYTES: usize = 32;
/// Room for any answer that has no list.
const FIXED_BYTES: usize = 256;

/// Sends a query with these words after its number, and returns what follows that in the answer.
fn ask(device: &str, query: Query, words: &[u32], list_bytes: usize) -> io::Result<Vec<u8>> {
    // Some kernels write a whole list however little was asked for, and it may have just grown.
    let memory = Mapping::guarded(FIXED_BYTES + list_bytes)?;
    let mut request = libc::ifreq {
        ifr_name: [0; _],
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_data: memory.start().cast(),
        },
    };
    for (to, from) in (request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut()).zip(device.bytes()) {
        *to = from as _;
    }
    let (socket, words) = (any_socket()?, [&[query as u32], words].concat());
    assert!(size_of_val(&*words) <= FIXED_BYTES);
    // SAFETY: the words fit the memory, which is ours alone. The kernel writes from its start, and
    // fails at the guard if the answer is too long.
    unsafe {
        (memory.start().cast::<u32>()).copy_from(words.as_ptr(), words.len());
        check(libc::ioctl(
            socket.as_raw_fd(),
            libc::SIOCETHTOOL as _,
            &mut request,
        ))?;
        Ok(std::slice::from_raw_parts(memory.start(), FIXED_BYTES + list_bytes)[WORD..].to_vec())
    }
}

fn word(answer: &[u8], place: usize) -> u32 {
    u32::from_ne_bytes(answer.as_chunks().0[place])
}

fn strings(bytes: &[u8]) -> impl Iterator<Item = String> {
    bytes.chunks(STRING_BYTES).map(|padded| {
        let text = padded.split(|&byte| byte == 0).next().unwrap_or_default();
        String::from_utf8_lossy(text).into_owned()
    })
}

fn names(device: &str, set: StringSet) -> io::Result<Vec<String>> {
    let wanted = (1_u64 << set as u32).to_ne_bytes();
    let request = [0, word(&wanted, 0), word(&wanted, 1)];
    let count = word(&ask(device, Query::StringCount, &request, 0)?, 3);
    let list_bytes = count as usize * STRING_BYTES;
    let answer = ask(device, Query::Strings, &[set as u32, count], list_bytes)?;
    Ok(strings(&answer[2 * WORD..][..list_bytes]).collect())
}

pub fn driver(device: &str) -> io::Result<String> {
    let answer = ask(device, Query::Driver, &[], 0)?;
    Ok(strings(&answer).next().unwrap_or_default())
}

/// Those in use, and the most that there can be.
pub fn receive_queues(device: &str) -> io::Result<(u32, u32)> {
    let answer = ask(device, Query::Channels, &[], 0)?;
    let [most_own, _, _, most_combined, own, _, _, combined] =
        std::array::from_fn(|place| word(&answer, place));
    Ok((own + combined, most_own + most_combined))
}

pub fn receive_ring(device: &str) -> io::Result<u32> {
    // The four rings' limits come first.
    Ok(word(&ask(device, Query::Rings, &[], 0)?, 4))
}

pub fn pauses(device: &str) -> io::Result<bool> {
    let answer = ask(device, Query::Pause, &[], 0)?;
    let [_negotiates, obeys, sends] = std::array::from_fn(|place| word(&answer, place) != 0);
    Ok(obeys || sends)
}

pub fn active_features(device: &str) -> io::Result<Vec<String>> {
    // A block has a word each for what is available, requested, active and fixed.
    const BLOCK_WORDS: usize = 4;
    const ACTIVE: usize = 2;
    let names = names(device, StringSet::Features)?;
    let blocks = names.len().div_ceil(32);
    let answer = ask(
        device,
        Query::Features,
        &[blocks as u32],
        blocks * BLOCK_WORDS * WORD,
    )?;
    let is_active =
        |bit: usize| word(&answer[WORD..], bit / 32 * BLOCK_WORDS + ACTIVE) >> (bit % 32) & 1 == 1;
    let numbered = names.into_iter().enumerate();
    Ok(numbered
        .filter_map(|(bit, name)| is_active(bit).then_some(name))
        .collect())
}

/// What `ethtool -S` prints.
pub fn statistics(device: &str) -> io::Result<Vec<(String, u64)>> {
    let names = names(device, StringSet::Statistics)?;
    let count = names.len() as u32;
    let answer = ask(
        device,
        Query::Statistics,
        &[count],
        names.len() * size_of::<u64>(),
    )?;
    if word(&answer, 0) != count {
        return Err(io::ErrorKind::Interrupted.into());
    }
    let counts = answer[WORD..].as_chunks().0.iter().copied();
    Ok(names
        .into_iter()
        .zip(counts.map(u64::from_ne_bytes))
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn features_are_read_by_name() {
        let active = active_features("lo").unwrap();
        let has = |name: &str| active.iter().any(|it| it == name);
        assert!(has("loopback") && !has("rx-lro"), "{active:?}");
        assert!(driver("optiq-absent").is_err());
    }
}
