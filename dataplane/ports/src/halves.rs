//! The halves of a kernel port as the workers hold them: with sockets that can be taken away and
//! replaced while they run.

use std::os::fd::RawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::time::Duration;

use optiq_model::{BURST, DropReason};
use rtrb::{Consumer, Producer, RingBuffer};

use crate::offload::{ETHERNET_HEADER, VLAN_TAG, tag_bytes};
use crate::packet::{Packet, Recycler};
use crate::seam::{Burst, Dropped, Left, Port, Receive, Transmit};

/// Enough calls to empty the receive rings of sockets that are being taken away.
const DRAINING_CALLS: u32 = 256;

/// The sending side of a driver.
pub trait Sink: Send {
    /// Like [`Transmit::send`], for the first `count` packets. They are at most a burst, and all fit
    /// the MTU. It reports drops in any order.
    fn send(
        &mut self,
        burst: &mut Vec<Packet>,
        count: usize,
        dropped: &mut Dropped,
        recycler: &mut Recycler,
    );

    fn reap(&mut self, _recycler: &mut Recycler) -> bool {
        false
    }

    fn joins(&self, _packet: &Packet) -> bool {
        false
    }

    /// It sends nothing more until the port is opened again.
    fn is_broken(&self) -> bool {
        false
    }
}

pub struct Drivers {
    pub source: Box<dyn Receive>,
    pub sink: Box<dyn Sink>,
}

/// What the management thread and the halves tell each other.
#[derive(Default)]
pub struct LinkState {
    pub is_up: AtomicBool,
    pub mtu: AtomicU32,
    pub is_broken: AtomicBool,
    /// The device's own drops that are yet to be reported. Reading them from a NIC takes too long
    /// for a worker.
    device_drops: [AtomicU64; DropReason::ALL.len()],
}

impl LinkState {
    pub fn add_drops(&self, reason: DropReason, count: u64) {
        self.device_drops[reason as usize].fetch_add(count, Relaxed);
    }
}

/// Drops that are yet to be reported.
#[derive(Default)]
pub struct Tally([u64; DropReason::ALL.len()]);

impl Tally {
    pub fn add(&mut self, reason: DropReason, count: u64) {
        self.0[reason as usize] += count;
    }

    pub fn report(&mut self, report: &mut dyn FnMut(DropReason, u64)) {
        for (reason, count) in DropReason::ALL.into_iter().zip(std::mem::take(&mut self.0)) {
            if count > 0 {
                report(reason, count);
            }
        }
    }
}

/// A worker's place for a driver. A request replaces the driver, and the old one is sent back,
/// because closing a socket blocks.
struct Swappable<T> {
    current: Option<T>,
    requests: Consumer<Option<T>>,
    returns: Producer<T>,
}

/// The other end of a [`Swappable`].
struct Swapper<T> {
    requests: Producer<Option<T>>,
    returns: Consumer<T>,
}

fn swappable<T>(driver: T) -> (Swappable<T>, Swapper<T>) {
    // A new driver and its recall are the most that can wait.
    let (give, requests) = RingBuffer::new(2);
    let (returns, take) = RingBuffer::new(1);
    let swappable = Swappable {
        current: Some(driver),
        requests,
        returns,
    };
    let swapper = Swapper {
        requests: give,
        returns: take,
    };
    (swappable, swapper)
}

impl<T> Swappable<T> {
    #[inline]
    fn apply_swap(&mut self) {
        if let Ok(new) = self.requests.pop()
            && let Some(old) = std::mem::replace(&mut self.current, new)
        {
            let _ = self.returns.push(old);
        }
    }
}

impl<T> Swapper<T> {
    fn request(&mut self, driver: Option<T>) {
        let _ = self.requests.push(driver);
    }

    /// `None` if the half is gone.
    fn wait_for_return(&mut self) -> Option<T> {
        while self.returns.is_empty() && !self.returns.is_abandoned() {
            std::thread::sleep(Duration::from_millis(2));
        }
        self.returns.pop().ok()
    }
}

/// The means to replace the drivers of both halves.
pub struct Handover {
    source: Swapper<Box<dyn Receive>>,
    sink: Swapper<Box<dyn Sink>>,
}

impl Handover {
    /// Waits for the drivers that the halves hold, and closes them. `false` if a half is gone.
    pub fn recall(&mut self) -> bool {
        self.source.request(None);
        self.sink.request(None);
        let returned = (self.source.wait_for_return(), self.sink.wait_for_return());
        matches!(returned, (Some(_), Some(_)))
    }

    /// Gives drivers to halves that have none.
    pub fn install(&mut self, drivers: Drivers) {
        self.source.request(Some(drivers.source));
        self.sink.request(Some(drivers.sink));
    }
}

pub fn port(drivers: Drivers, link: Arc<LinkState>) -> (Port, Handover) {
    let (receiving, source) = swappable(drivers.source);
    let (sending, sink) = swappable(drivers.sink);
    let port = Port {
        receive: Box::new(ReceivingHalf {
            driver: receiving,
            draining_calls: 0,
            drops: Tally::default(),
            link: Arc::clone(&link),
        }),
        transmit: Box::new(SendingHalf {
            driver: sending,
            link,
        }),
    };
    (port, Handover { source, sink })
}

struct ReceivingHalf {
    driver: Swappable<Box<dyn Receive>>,
    draining_calls: u32,
    /// Those of drivers that are gone.
    drops: Tally,
    link: Arc<LinkState>,
}

impl ReceivingHalf {
    #[cold]
    fn apply_swap(&mut self, is_drained: bool) {
        self.draining_calls += 1;
        if is_drained || self.draining_calls > DRAINING_CALLS {
            if let Some(source) = &mut self.driver.current {
                source.take_drops(&mut |reason, count| self.drops.add(reason, count));
            }
            self.driver.apply_swap();
            self.draining_calls = 0;
        }
    }
}

impl Receive for ReceivingHalf {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        let is_swap_due = !self.driver.requests.is_empty();
        let left =
            (self.driver.current.as_mut()).map_or(Left::Nothing, |source| source.receive(burst));
        if is_swap_due {
            self.apply_swap(left == Left::Nothing);
        }
        left
    }

    fn take_drops(&mut self, report: &mut dyn FnMut(DropReason, u64)) {
        for (reason, count) in DropReason::ALL.into_iter().zip(&self.link.device_drops) {
            if count.load(Relaxed) > 0 {
                self.drops.add(reason, count.swap(0, Relaxed));
            }
        }
        self.drops.report(report);
        if let Some(source) = &mut self.driver.current {
            source.take_drops(report);
        }
    }

    fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        (self.driver.current.as_mut()).is_none_or(|source| source.wakers(descriptors))
    }
}

struct SendingHalf {
    driver: Swappable<Box<dyn Sink>>,
    link: Arc<LinkState>,
}

#[inline]
fn misfit(packet: &Packet, mtu: usize) -> Option<DropReason> {
    match (packet.wire_len() as usize).checked_sub(ETHERNET_HEADER) {
        None => Some(DropReason::Malformed),
        Some(len) if len > mtu && len > mtu + tag_bytes(packet.head()).min(2 * VLAN_TAG) => {
            Some(DropReason::TooBig)
        }
        Some(_) => None,
    }
}

impl Transmit for SendingHalf {
    fn send(&mut self, burst: &mut Vec<Packet>, dropped: &mut Dropped, recycler: &mut Recycler) {
        self.driver.apply_swap();
        let is_up = self.link.is_up.load(Relaxed);
        let Some(sink) = self.driver.current.as_mut().filter(|_| is_up) else {
            dropped.extend((0..burst.len()).map(|place| (place, DropReason::LinkDown)));
            return burst.clear();
        };
        let mtu = self.link.mtu.load(Relaxed) as usize;
        let mut taken = 0;
        while let Some(first) = burst.first() {
            if let Some(reason) = misfit(first, mtu) {
                dropped.push((taken, reason));
                recycler.free(burst.remove(0));
                taken += 1;
                continue;
            }
            let fitting = burst
                .iter()
                .take(BURST)
                .take_while(|next| misfit(next, mtu).is_none());
            let (count, before, known) = (fitting.count(), burst.len(), dropped.len());
            sink.send(burst, count, dropped, recycler);
            if dropped.len() > known {
                dropped[known..].sort_unstable_by_key(|&(place, _)| place);
                (dropped[known..].iter_mut()).for_each(|(place, _)| *place += taken);
                self.link.is_broken.fetch_or(sink.is_broken(), Relaxed);
            }
            if before - burst.len() < count {
                break;
            }
            taken += count;
        }
    }

    fn joins(&self, packet: &Packet) -> bool {
        (self.driver.current.as_ref()).is_some_and(|sink| sink.joins(packet))
    }

    fn reap(&mut self, recycler: &mut Recycler) -> bool {
        self.driver.apply_swap();
        let Some(sink) = &mut self.driver.current else {
            return false;
        };
        let holds_some = sink.reap(recycler);
        if sink.is_broken() {
            self.link.is_broken.store(true, Relaxed);
        }
        // A dead link completes nothing, and that must not keep its worker awake.
        holds_some && self.link.is_up.load(Relaxed)
    }
}
