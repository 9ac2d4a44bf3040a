//! The roles of one thread, and one round of them.

use std::os::fd::RawFd;
use std::sync::Arc;

use optiq_control::SchedulerFault;
use optiq_model::{Control, TimingCounters};

use crate::activity::Activity;
use crate::clock::Clock;
use crate::context::Context;
use crate::egress::Egress;
use crate::ingress::Ingress;
use crate::tap::Tap;

/// A round with the kernel's drivers can last many frames, and control must keep up with them.
const CONTROL_STEPS_A_ROUND: usize = 64;

pub struct Worker {
    pub(crate) ingress: Vec<Ingress>,
    pub(crate) control: Option<Box<Control>>,
    pub(crate) egress: Vec<Egress>,
    meters: Arc<TimingCounters>,
    /// For how long ports may be read before due packets get their turn again.
    longest_reading_ns: u64,
    pub(crate) context: Context<Tap>,
    /// The last reading of the clock.
    pub(crate) now_ns: u64,
    /// It stays set if a round panics.
    pub(crate) is_in_round: bool,
}

impl Worker {
    /// One with no roles yet.
    pub(crate) fn new(meters: Arc<TimingCounters>, tap: Tap, longest_reading_ns: u64) -> Self {
        Self {
            ingress: Vec::new(),
            control: None,
            egress: Vec::new(),
            meters,
            longest_reading_ns,
            context: Context::new(tap, true),
            now_ns: 0,
            is_in_round: false,
        }
    }

    /// For the thread that will run it, before the first round.
    pub fn make_resident(&mut self) {
        (self.ingress.iter_mut()).for_each(|ingress| ingress.input.make_resident());
    }

    /// Steps each role once. Without `receiving` the switch takes no new packets, and drains.
    #[inline]
    pub fn round(&mut self, clock: &impl Clock, receiving: bool) -> Activity {
        assert!(
            !std::mem::replace(&mut self.is_in_round, true),
            "it has panicked"
        );
        let (now_ns, meters, context) = (&mut self.now_ns, &*self.meters, &mut self.context);
        let mut send = |now_ns: &mut u64, context: &mut Context<Tap>| {
            let steps = (self.egress.iter_mut()).map(|it| it.step(clock, now_ns, meters, context));
            let activity = steps.fold(Activity::Idle, Activity::max);
            context.recycler.flush();
            activity
        };
        *now_ns = clock.now_ns();
        // Sending comes first, as it alone has deadlines.
        let (mut activity, mut reading_since_ns) = (send(now_ns, context), *now_ns);
        for ingress in &mut self.ingress {
            if *now_ns - reading_since_ns > self.longest_reading_ns {
                (activity, reading_since_ns) = (activity.max(send(now_ns, context)), *now_ns);
            }
            match receiving {
                true => activity = activity.max(ingress.receive(clock, now_ns, meters, context)),
                false => ingress.pass_over(*now_ns),
            }
            if activity == Activity::Idle {
                activity = Activity::busy_if(ingress.input.holds_packets());
            }
            ingress.advance(context);
        }
        if let Some(control) = &mut self.control {
            for _ in 0..CONTROL_STEPS_A_ROUND {
                if !control.step(context) {
                    break;
                }
                (self.ingress.iter_mut()).for_each(|ingress| ingress.advance(context));
            }
            if activity == Activity::Idle {
                activity = Activity::busy_if(control.has_work());
            }
        }
        self.is_in_round = false;
        activity
    }

    /// Why the switch can go no further, if its scheduler is the user's own.
    #[inline]
    pub fn fault(&self) -> Option<&SchedulerFault> {
        self.control.as_ref()?.fault()
    }

    /// Work that may cost a system call, for a few times a second.
    pub fn housekeep(&mut self) {
        self.ingress.iter_mut().for_each(Ingress::count_port_drops);
        (self.egress.iter_mut()).for_each(|egress| egress.reap(&mut self.context.recycler));
        self.context.recycler.flush();
    }

    /// Lists the descriptors that tell of new packets. `false` if some port has none.
    pub(crate) fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        (self.ingress.iter_mut()).all(|ingress| ingress.wakers(descriptors))
    }
}
