#![allow(unsafe_code)]

use std::thread;

use super::{BufferSize, Packet, Pool, Recycler};

const BUFFER_BYTES: usize = BufferSize::Small.bytes();
const BUFFER_CAPACITY: usize = BufferSize::Small.capacity();

fn bytes(packet: &Packet) -> Vec<u8> {
    packet.parts().flatten().copied().collect()
}

#[test]
fn a_packet_of_any_length_gives_all_its_bytes() {
    let pool = Pool::new(&[8]).unwrap();
    let mut allocator = pool.allocator(0);
    for len in [14, BUFFER_CAPACITY, BUFFER_CAPACITY + 1, 9514] {
        let content: Vec<_> = (0..len).map(|at| (at % 251) as u8).collect();
        let packet = Packet::copied(&mut allocator, content.chunks(1000)).unwrap();
        assert_eq!((packet.wire_len() as usize, bytes(&packet)), (len, content));
        assert_eq!(pool.buffers_out(), len.div_ceil(BUFFER_CAPACITY));
    }
    assert_eq!(pool.buffers_out(), 0);
}

#[test]
fn a_shared_packet_cannot_be_written_and_goes_home_with_its_last_handle() {
    let pool = Pool::new(&[2]).unwrap();
    let mut packet = Packet::copied(&mut pool.allocator(0), [&[7; 2000][..]]).unwrap();
    let copy = packet.share();
    assert!(packet.head_mut().is_none());
    thread::spawn(|| drop(copy)).join().unwrap();
    assert_eq!(pool.buffers_out(), 2);
    packet.head_mut().unwrap()[0] = 1;
    assert_eq!(packet.head()[..2], [1, 7]);
    drop(packet);
    assert_eq!(pool.buffers_out(), 0);
}

#[test]
fn an_empty_partition_takes_nothing_from_another_and_loses_nothing() {
    let pool = Pool::new(&[2, 1]).unwrap();
    let [mut first, mut second] = [0, 1].map(|partition| pool.allocator(partition));
    assert!(Packet::copied(&mut first, [&[0; 3 * BUFFER_CAPACITY][..]]).is_none());
    let held = [first.take(), first.take(), first.take(), second.take()];
    assert_eq!(held.map(|it| it.is_some()), [true, true, false, true]);
}

#[test]
fn the_buffer_freed_last_is_used_first() {
    let pool = Pool::new(&[10]).unwrap();
    let mut allocator = pool.allocator(0);
    let mut new = || {
        allocator.collect();
        Packet::copied(&mut allocator, [&[1][..]]).unwrap()
    };
    let [first, second] = [new(), new()];
    let place = first.head().as_ptr();
    drop((second, first));
    assert_eq!(new().head().as_ptr(), place);
}

#[test]
fn only_what_was_lent_is_redeemed_and_the_rest_returns_with_its_allocator() {
    let pool = Pool::new(&[2, 1]).unwrap();
    let [mut own, mut other] = [0, 1].map(|partition| pool.allocator(partition));
    // SAFETY: no kernel has the buffers.
    unsafe {
        let (address, _) = (own.lend().unwrap(), own.lend().unwrap());
        assert!(other.redeem(address + 256, 60).is_none());
        assert!(own.redeem(address + 256, BUFFER_BYTES as u32).is_none());
        assert!(own.redeem(address + 256, 60).is_some());
        assert!(own.redeem(address + 256, 60).is_none());
        assert_eq!(pool.buffers_out(), 1);
        drop(own);
        assert_eq!(pool.buffers_out(), 0);
        let mut own = pool.allocator(0);
        assert_eq!(std::iter::from_fn(|| own.lend()).count(), 2);
    }
}

#[test]
fn a_recycler_sends_each_buffer_to_its_own_home_when_it_is_flushed() {
    // More partitions than it has places, in two pools.
    let pools = [0, 1].map(|_| Pool::new(&[4; 200]).unwrap());
    let allocators = pools
        .iter()
        .flat_map(|pool| (0..200).map(|it| pool.allocator(it)));
    let (mut allocators, mut recycler) = (Vec::from_iter(allocators), Recycler::default());
    for _ in 0..2 {
        let mut packets = Vec::new();
        for allocator in &mut allocators {
            packets.extend(
                [1, 2000, 1].map(|len| Packet::copied(allocator, [&vec![7; len][..]]).unwrap()),
            );
            assert!(allocator.take().is_none());
        }
        let copy = packets[1].share();
        fastrand::Rng::with_seed(1).shuffle(&mut packets);
        packets.into_iter().for_each(|packet| recycler.free(packet));
        recycler.flush();
        assert_eq!(
            (
                pools.each_ref().map(|pool| pool.buffers_out()),
                bytes(&copy)
            ),
            ([2, 0], vec![7; 2000])
        );
    }
}

#[test]
fn a_packet_is_the_same_after_being_a_handle() {
    let pool = Pool::new(&[1]).unwrap();
    let mut packet = Packet::copied(&mut pool.allocator(0), [&[1, 2, 3][..]]).unwrap();
    let handles = [packet.share().into_handle(), packet.into_handle()];
    assert_eq!((handles[0], pool.buffers_out()), (handles[1], 1));
    for handle in handles {
        // SAFETY: each is used once.
        assert_eq!(unsafe { Packet::from_handle(handle) }.head(), [1, 2, 3]);
    }
    assert_eq!(pool.buffers_out(), 0);
}

#[test]
fn a_packet_may_outlive_its_pool() {
    let pool = Pool::new(&[1]).unwrap();
    let packet = Packet::copied(&mut pool.allocator(0), [&[1, 2, 3][..]]).unwrap();
    drop(pool);
    assert_eq!(packet.head(), [1, 2, 3]);
}

#[test]
fn large_buffers_hold_more_and_are_lent_whole() {
    let size = BufferSize::Large;
    let pool = Pool::of_size(size, &[3]).unwrap();
    let mut own = pool.allocator(0);
    let bytes: Vec<u8> = (0..=size.capacity()).map(|at| (at % 251) as u8).collect();
    let packet = Packet::copied(&mut own, [&bytes[..]]).unwrap();
    assert!(packet.parts().eq(bytes.chunks(size.capacity())));
    // SAFETY: no kernel has the buffer.
    unsafe {
        let start = own.lend().unwrap() + 256;
        assert!(own.redeem(start, size.capacity() as u32 + 1).is_none());
        assert!(own.redeem(start, size.capacity() as u32).is_some());
    }
}
