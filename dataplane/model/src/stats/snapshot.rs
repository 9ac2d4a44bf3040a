//! The counters as they were at one moment.

use optiq_control::{Circuit, Path, Slot};

use super::counter::Counter;
use super::counters::{Counters, DropCounters};
use super::histogram::Distribution;
use crate::drops::DropReason;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Drops([u64; DropReason::ALL.len()]);

impl Drops {
    pub fn get(&self, reason: DropReason) -> u64 {
        self.0[reason as usize]
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    fn add(&mut self, counters: &DropCounters) {
        for (sum, counter) in self.0.iter_mut().zip(&counters.0) {
            *sum += counter.get();
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortStats {
    /// With flood copies.
    pub received: u64,
    pub received_bytes: u64,
    pub sent: u64,
    pub sent_bytes: u64,
    /// Dropped at this port's input or in its VOQs, and at its output.
    pub dropped: Drops,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VoqStats {
    pub circuit: Circuit,
    pub waiting_cells: u64,
    pub carried_cells: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// Modelled time since the start of frame 0.
    pub elapsed_ns: u64,
    /// With flood copies, so that it is always `sent + dropped + queued`.
    pub received: u64,
    pub flood_copies: u64,
    /// The packets that a port lost before they could be read, and that have no rows in the log.
    pub lost_unseen: u64,
    pub sent: u64,
    pub queued: u64,
    pub dropped: Drops,
    pub ecn_marked: u64,
    pub frames: u64,
    pub busy_frames: u64,
    pub overloaded_frames: u64,
    /// Those in which the scheduler stopped at a limit on its work.
    pub limited_frames: u64,
    pub configurations: u64,
    pub circuit_cells: u64,
    pub packet_switch_cells: u64,
    pub packet_switch_packets: u64,
    /// The packets sent after one that had arrived later at their input, for their output.
    pub reordered: u64,
    /// In a network: the packets sent that had crossed each number of circuits, up to the most that
    /// any had, and the cells of each uplink.
    pub hops: Vec<u64>,
    pub uplink_cells: Vec<u64>,
    pub delay_ns: Distribution,
    pub delay_bound_ns: u64,
    /// The packets whose delay was the bound or more.
    pub over_bound: u64,
    /// From receipt to arrival.
    pub line_wait_ns: Distribution,
    /// From receipt to departure.
    pub transit_ns: Distribution,
    pub lateness_ns: Distribution,
    /// How long the ports' send calls took. A packet reaches the wire during its call.
    pub send_call_ns: Distribution,
    /// How much earlier than its receive time each packet may have come.
    pub receive_error_ns: Distribution,
    pub ports: Vec<PortStats>,
    /// Those that were ever used.
    pub voqs: Vec<VoqStats>,
}

impl Counters {
    /// The counts of packets alone, which are quick to read.
    ///
    /// Reads against the flow of the packets, so that none is seen leaving before it is seen coming.
    pub fn packet_counts(&self) -> Snapshot {
        let mut all = Snapshot {
            ports: vec![PortStats::default(); self.ingress.len()],
            ..Snapshot::default()
        };
        for (index, port) in all.ports.iter_mut().enumerate() {
            let (egress, row) = (&self.egress[index], &self.rows[index]);
            all.packet_switch_packets += egress.sent_by_packet_switch.get();
            all.ecn_marked += row.ecn_marked.get();
            (port.sent, port.sent_bytes) = (egress.sent.get(), egress.bytes.get());
            for counters in [&egress.dropped, &row.dropped, &self.ingress[index].dropped] {
                port.dropped.add(counters);
            }
        }
        for (port, ingress) in all.ports.iter_mut().zip(&self.ingress) {
            (port.received, port.received_bytes) = (ingress.received.get(), ingress.bytes.get());
            all.flood_copies += ingress.flood_copies.get();
            all.lost_unseen += ingress.lost_unseen.get();
            all.ecn_marked += ingress.ecn_marked.get();
            all.received += port.received;
            all.sent += port.sent;
            for (sum, count) in all.dropped.0.iter_mut().zip(port.dropped.0) {
                *sum += count;
            }
        }
        all.queued = all.received - all.sent - all.dropped.total();
        all
    }

    /// How many packets were sent, and how many stamped, more than so long after their time.
    pub fn errors_over(&self, limit_ns: u64) -> (u64, u64) {
        (self.threads.iter()).fold((0, 0), |(sent, stamped), thread| {
            (
                sent + thread.lateness.count_over(limit_ns),
                stamped + thread.receive_error.count_over(limit_ns),
            )
        })
    }

    pub fn snapshot(&self, elapsed_ns: u64) -> Snapshot {
        let (timing, fabric) = (&self.timing, &self.fabric);
        let mut all = Snapshot {
            elapsed_ns,
            frames: timing.frames_begun(elapsed_ns),
            overloaded_frames: fabric.overloaded_frames.get(),
            limited_frames: fabric.limited_frames.get(),
            busy_frames: fabric.busy_frames.get(),
            configurations: fabric.configurations.get(),
            circuit_cells: fabric.cells[Path::Circuit as usize].get(),
            packet_switch_cells: fabric.cells[Path::PacketSwitch as usize].get(),
            uplink_cells: fabric.uplinks.iter().map(Counter::get).collect(),
            delay_bound_ns: timing.delay_bound_ns(),
            ..self.packet_counts()
        };
        let mut max_delay_ns = 0;
        for thread in &self.threads {
            let delays = [Some(&thread.delay), thread.switched_delay.as_ref()];
            for (delay, path) in delays
                .into_iter()
                .flatten()
                .zip([Path::Circuit, Path::PacketSwitch])
            {
                delay.add_to(&mut all.delay_ns, |slots| {
                    timing.nanos(Slot(slots)) + timing.propagation_by(path)
                });
            }
            let counts = thread.hops.iter().map(Counter::get).enumerate();
            for (hops, count) in counts.filter(|&(_, count)| count > 0) {
                all.hops.resize(all.hops.len().max(hops + 1), 0);
                all.hops[hops] += count;
            }
            all.reordered += thread.reordered.get();
            for (histogram, distribution) in [
                (&thread.line_wait, &mut all.line_wait_ns),
                (&thread.transit, &mut all.transit_ns),
                (&thread.lateness, &mut all.lateness_ns),
                (&thread.send_call, &mut all.send_call_ns),
                (&thread.receive_error, &mut all.receive_error_ns),
            ] {
                histogram.add_to(distribution, |ns| ns);
            }
            max_delay_ns = thread.max_delay_ns.get().max(max_delay_ns);
            all.over_bound += thread.over_bound.get();
        }
        all.delay_ns.set_max(max_delay_ns);
        let voqs = self.rows.iter().enumerate().flat_map(|(input, row)| {
            row.voqs
                .iter()
                .enumerate()
                .map(move |(output, voq)| VoqStats {
                    circuit: Circuit::between(input, output),
                    waiting_cells: voq.waiting.get(),
                    carried_cells: voq.carried.get(),
                })
        });
        all.voqs = voqs
            .filter(|voq| voq.waiting_cells + voq.carried_cells > 0)
            .collect();
        all
    }
}
