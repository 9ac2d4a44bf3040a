//! Lets all threads sleep while the switch is empty, and wakes all when one has work.
//!
//! No modelled time depends on this. A wake-up that is missed makes packets late by at most
//! [`LONGEST_SLEEP`].

use std::io;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, fence};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use optiq_config::Fabric;

use crate::activity::Activity;
use crate::clock::modelled_ns;
use crate::worker::Worker;

/// How long the threads spin on after the last packet has left, in wall-clock time.
const LINGER_NS: u64 = 4_000_000;
/// A thread can take this long to wake, which shorter frames do not hide. With those the threads
/// stay awake from one ping to the next.
const WAKING_NS: u64 = 400_000;
const LONG_LINGER_NS: u64 = 1_200_000_000;
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

pub(crate) struct IdleState {
    /// When a thread was last busy, give or take a part of `linger_ns`.
    last_busy_ns: AtomicU64,
    linger_ns: u64,
    anyone_asleep: AtomicBool,
    wakers: Vec<Waker>,
}

impl IdleState {
    pub fn new(threads: usize, fabric: &Fabric) -> io::Result<(Self, Vec<IdleWaiter>)> {
        let polls = (0..threads)
            .map(|_| Poll::new())
            .collect::<io::Result<Vec<_>>>()?;
        let wakers = polls
            .iter()
            .map(|poll| Waker::new(poll.registry(), Token(0)));
        let hides_waking = fabric.frame.nanos() >= modelled_ns(WAKING_NS, fabric.dilation);
        let linger_ns = if hides_waking {
            LINGER_NS
        } else {
            LONG_LINGER_NS
        };
        let state = Self {
            last_busy_ns: AtomicU64::new(0),
            linger_ns: modelled_ns(linger_ns, fabric.dilation),
            anyone_asleep: AtomicBool::new(false),
            wakers: wakers.collect::<io::Result<_>>()?,
        };
        let waiter = |poll| IdleWaiter {
            poll,
            events: Events::with_capacity(8),
            descriptors: Vec::with_capacity(256),
        };
        Ok((state, polls.into_iter().map(waiter).collect()))
    }

    /// Keeps all threads awake for a while from now.
    #[inline]
    pub fn stay_awake(&self, now_ns: u64) {
        // Seldom written, so that the cache line stays shared.
        if now_ns >= self.last_busy_ns.load(Relaxed) + self.linger_ns / 8 {
            self.last_busy_ns.fetch_max(now_ns, Relaxed);
            fence(SeqCst);
        }
        if self.anyone_asleep.load(Relaxed) && self.anyone_asleep.swap(false, SeqCst) {
            for waker in &self.wakers {
                // The sleep's own timeout covers a failure here.
                let _ = waker.wake();
            }
        }
    }

    #[inline]
    pub fn may_sleep(&self, now_ns: u64) -> bool {
        now_ns > self.last_busy_ns.load(Relaxed) + self.linger_ns
    }
}

/// One thread's means to sleep.
pub(crate) struct IdleWaiter {
    poll: Poll,
    events: Events,
    descriptors: Vec<RawFd>,
}

impl IdleWaiter {
    /// Sleeps until a packet comes or another thread has work, unless `last_round` finds some.
    /// Returns false if one of the worker's ports cannot wake it.
    pub fn sleep(
        &mut self,
        state: &IdleState,
        worker: &mut Worker,
        last_round: impl FnOnce(&mut Worker) -> Activity,
    ) -> bool {
        self.descriptors.clear();
        if !worker.wakers(&mut self.descriptors) {
            return false;
        }
        state.anyone_asleep.store(true, SeqCst);
        fence(SeqCst);
        // Registered only while asleep, or the kernel would do epoll's work for every packet.
        for descriptor in &self.descriptors {
            let _ = self.poll.registry().register(
                &mut SourceFd(descriptor),
                Token(1),
                Interest::READABLE,
            );
        }
        if last_round(worker) == Activity::Busy {
            state.stay_awake(worker.now_ns);
        } else if state.may_sleep(worker.now_ns) {
            // An interruption only ends the sleep early.
            let _ = self.poll.poll(&mut self.events, Some(LONGEST_SLEEP));
        }
        for descriptor in &self.descriptors {
            let _ = self.poll.registry().deregister(&mut SourceFd(descriptor));
        }
        true
    }
}
