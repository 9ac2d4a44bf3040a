//! Every order in which threads can hand buffers to each other, tried by `scripts/test loom`.
#![allow(unsafe_code)]

use loom::thread;

use super::{Allocator, BufferSize, Packet, Pool, Recycler};

fn lend(allocator: &mut Allocator) -> Option<u64> {
    // SAFETY: no kernel gets the buffer.
    unsafe { allocator.lend() }
}

fn packet(allocator: &mut Allocator, buffers: usize) -> Option<Packet> {
    Packet::copied(
        allocator,
        vec![&[7; BufferSize::Small.capacity()][..]; buffers],
    )
}

/// Requires that each of the buffers is free, and listed once.
fn assert_all_home(mut allocator: Allocator, buffers: usize) {
    assert_eq!(allocator.pool().buffers_out(), 0);
    let mut addresses: Vec<_> = (0..=buffers).filter_map(|_| lend(&mut allocator)).collect();
    assert_eq!(addresses.len(), buffers);
    addresses.sort_unstable();
    addresses.dedup();
    assert_eq!(addresses.len(), buffers);
}

#[test]
fn two_threads_free_while_a_third_allocates() {
    loom::model(|| {
        let mut allocator = Pool::new(&[3]).unwrap().allocator(0);
        let packets = [1, 2].map(|buffers| packet(&mut allocator, buffers).unwrap());
        let threads = packets.map(|packet| thread::spawn(move || drop(packet)));
        let reused = packet(&mut allocator, 1);
        threads.into_iter().for_each(|it| it.join().unwrap());
        drop(reused);
        assert_all_home(allocator, 3);
    });
}

#[test]
fn two_threads_free_in_bulk_and_share_a_packet() {
    loom::model(|| {
        let mut allocator = Pool::new(&[3]).unwrap().allocator(0);
        let [first, second, mut shared] = [0; 3].map(|_| packet(&mut allocator, 1).unwrap());
        let free = |packets: [Packet; 2]| {
            thread::spawn(move || {
                let mut recycler = Recycler::default();
                packets.into_iter().for_each(|packet| recycler.free(packet));
                recycler.flush();
            })
        };
        let threads = [[first, shared.share()], [shared, second]].map(free);
        let reused = packet(&mut allocator, 1);
        threads.into_iter().for_each(|it| it.join().unwrap());
        drop(reused);
        assert_all_home(allocator, 3);
    });
}

#[test]
fn a_shared_buffer_is_reused_only_after_every_reader_and_once() {
    loom::model(|| {
        let mut allocator = Pool::new(&[1]).unwrap().allocator(0);
        let mut first = packet(&mut allocator, 1).unwrap();
        let read = |packet: Packet| thread::spawn(move || assert_eq!(packet.head()[0], 7));
        let threads = [first.share(), first].map(read);
        let reused = Packet::copied(&mut allocator, [&[1][..]]);
        threads.into_iter().for_each(|it| it.join().unwrap());
        drop(reused);
        assert_all_home(allocator, 1);
    });
}

#[test]
fn a_packet_becomes_writable_only_after_its_copy_is_done() {
    loom::model(|| {
        let mut allocator = Pool::new(&[1]).unwrap().allocator(0);
        let mut own = packet(&mut allocator, 1).unwrap();
        let copy = own.share();
        let reader = thread::spawn(move || assert_eq!((copy.head()[0], copy.segment()), (7, None)));
        if let Some(head) = own.head_mut() {
            head[0] = 1;
            own.set_segment(None);
        }
        drop(own);
        reader.join().unwrap();
        assert_all_home(allocator, 1);
    });
}

#[test]
fn a_port_is_reopened_while_its_packets_return() {
    loom::model(|| {
        let pool = Pool::new(&[3]).unwrap();
        let mut allocator = pool.allocator(0);
        let queued = packet(&mut allocator, 1).unwrap();
        lend(&mut allocator).unwrap();
        let sender = thread::spawn(move || drop(queued));
        drop(allocator);
        let allocator = pool.allocator(0);
        sender.join().unwrap();
        assert_all_home(allocator, 3);
    });
}
