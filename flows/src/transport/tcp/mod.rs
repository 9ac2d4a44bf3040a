//! TCP as Linux has it, around any congestion control that grows its window as Reno does.

mod receiver;
mod round_trip;
mod scoreboard;
mod sender;
mod window;

use self::receiver::Receiver;
use self::sender::Sender;
pub use self::window::{CongestionControl, Delivery};
use super::connection::{Connection, Packet, Progress, Settings, Wire};

pub struct Tcp<C> {
    segments: u64,
    sender: Sender<C>,
    receiver: Receiver,
}

impl<C: CongestionControl> Tcp<C> {
    pub fn new(segments: u64, settings: &Settings, control: C) -> Self {
        Self {
            segments,
            sender: Sender::new(segments, settings, control),
            receiver: Receiver::new(settings),
        }
    }
}

impl<C: CongestionControl> Connection for Tcp<C> {
    fn wake(&mut self, now_ns: u64, wire: &mut dyn Wire) {
        if self.receiver.ack_due_ns() <= now_ns {
            self.receiver.acknowledge(false, wire);
        }
        if self.sender.timer_ns() <= now_ns {
            self.sender.time_out(now_ns, wire);
        }
    }

    fn receive(&mut self, now_ns: u64, packet: Packet, is_marked: bool, wire: &mut dyn Wire) {
        match packet {
            Packet::Data {
                segment, sent_ns, ..
            } => (self.receiver).receive(now_ns, segment, sent_ns, is_marked, wire),
            Packet::Ack(ack) => self.sender.receive(now_ns, &ack, wire),
        }
    }

    fn progress(&self) -> Progress {
        if self.receiver.next() == self.segments {
            Progress::Received
        } else if self.sender.has_given_up() {
            Progress::GivenUp
        } else {
            Progress::Running(Some(self.sender.timer_ns().min(self.receiver.ack_due_ns())))
        }
    }

    fn retransmitted(&self) -> u64 {
        self.sender.retransmitted()
    }
}
