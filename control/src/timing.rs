//! Slots, frames and fabric ticks, and exact conversion between them and nanoseconds.

use optiq_config::Config;
use optiq_config::units::{FULL_SIZE_PACKET, Picos, Ratio};

use crate::scale::{Divisor, scale, scale_up};
use crate::{Cells, Path, Slot, Slots, Tick};

/// Keeps a tick count times a step's parts within 128 bits.
const MAX_PARTS: u128 = 1 << 54;
const HALF_RANGE: u64 = 1 << 63;

/// The part of the model that cannot change while a switch runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// The paper's T.
    pub frame: Slots,
    /// The longest schedule that a frame holds: S·T.
    pub room: Cells,
    /// The cells of a full-size packet.
    pub full_packet: Cells,
    pub cell_size: u32,
    pub speedup: Ratio,
    /// A slot, in nanoseconds.
    pub slot: Ratio,
    pub propagation_ns: u64,
    /// That of the packets whose last cells take the packet switch.
    pub switched_propagation_ns: u64,
    /// 3T, and in a network the delay of one hop.
    pub bound: Slots,
    /// Up to this tick all counts stay within 64 bits.
    horizon: Tick,
    /// For the conversions that every packet needs.
    /// 2⁶³ over the cell size, rounded up, which divides any length exactly.
    cell_reciprocal: u64,
    by_slot_numerator: Divisor,
    by_slot_denominator: Divisor,
    by_speedup_numerator: Divisor,
    by_speedup_denominator: Divisor,
}

impl Timing {
    pub(crate) fn new(config: &Config) -> Self {
        let fabric = &config.fabric;
        let slot = Ratio::new(
            u64::from(fabric.cell_size) * 8_000_000_000,
            fabric.line_rate.0,
        );
        let frame = scale(fabric.frame.0, slot.denominator, slot.numerator * 1000).0;
        let switched = config.packet_switch.and_then(|it| it.propagation_delay);
        // A node's planner counts the cells of all its uplinks.
        let (hop_delay, uplinks) =
            (config.network.as_ref()).map_or((Picos(0), 1), |it| (it.hop_delay, it.uplinks));
        Self {
            switched_propagation_ns: switched.unwrap_or(fabric.propagation_delay).nanos(),
            bound: Slots((frame.saturating_mul(3)).saturating_add(scale_up(
                hop_delay.0,
                slot.denominator,
                slot.numerator * 1000,
            ))),
            horizon: Tick(HALF_RANGE / uplinks as u64),
            frame: Slots(frame),
            room: Cells(scale(frame, fabric.speedup.numerator, fabric.speedup.denominator).0),
            full_packet: Cells(FULL_SIZE_PACKET.div_ceil(fabric.cell_size.into())),
            cell_size: fabric.cell_size,
            speedup: fabric.speedup,
            slot,
            cell_reciprocal: (1u64 << 63).div_ceil(fabric.cell_size.into()),
            by_slot_numerator: Divisor::new(slot.numerator),
            by_slot_denominator: Divisor::new(slot.denominator),
            by_speedup_numerator: Divisor::new(fabric.speedup.numerator),
            by_speedup_denominator: Divisor::new(fabric.speedup.denominator),
            propagation_ns: fabric.propagation_delay.nanos(),
        }
    }

    /// The switch that a batch scheduler sees in a network. Its ports are the nodes, its lines all of
    /// a node's hosts together, and its schedule all that can be laid over the uplinks.
    pub(crate) fn of_nodes(&self, hosts: usize, uplinks: usize, delay: Cells) -> Self {
        let (hosts, uplinks) = (hosts as u64, uplinks as u64);
        let room = uplinks * self.room.0 - (uplinks - 1) * delay.0;
        let frame = room.min(hosts * self.frame.0);
        let speedup = match (hosts, uplinks) {
            (1, 1) => self.speedup,
            _ => Ratio::new(room, frame),
        };
        Self {
            frame: Slots(frame),
            room: Cells(room),
            speedup,
            by_speedup_numerator: Divisor::new(speedup.numerator),
            by_speedup_denominator: Divisor::new(speedup.denominator),
            ..*self
        }
    }

    /// The cells of a packet of so many bytes.
    #[inline]
    pub fn cells(&self, bytes: u32) -> Cells {
        let twice_before_last = u128::from(2 * u64::from(bytes.saturating_sub(1)));
        Cells(((twice_before_last * u128::from(self.cell_reciprocal)) >> 64) as u64 + 1)
    }

    /// The first slot boundary at or after a time.
    #[inline]
    pub fn slot_at_or_after(&self, ns: u64) -> Slot {
        Slot(self.by_slot_numerator.scale_up(ns, self.slot.denominator))
    }

    /// The last slot boundary at or before a time.
    #[inline]
    pub fn slot_at_or_before(&self, ns: u64) -> Slot {
        Slot(scale(ns, self.slot.denominator, self.slot.numerator).0)
    }

    /// The time of a slot boundary, rounded up.
    #[inline]
    pub fn nanos(&self, slot: Slot) -> u64 {
        self.by_slot_denominator
            .scale_up(slot.0, self.slot.numerator)
    }

    /// The time that so many fabric cell times take, rounded up.
    pub fn tick_nanos(&self, ticks: Cells) -> u64 {
        let scaled = scale_up(
            ticks.0.saturating_mul(self.speedup.denominator),
            self.slot.numerator,
            self.slot.denominator,
        );
        scaled.div_ceil(self.speedup.numerator)
    }

    #[inline]
    pub fn frame_start(&self, frame: u64) -> Slot {
        Slot(frame * self.frame.0)
    }

    /// How many frames have begun before a time.
    pub fn frames_begun(&self, ns: u64) -> u64 {
        ns.checked_sub(1).map_or(0, |before| {
            self.frame_from(self.slot_at_or_before(before)) + 1
        })
    }

    /// The frame that holds the slot that starts at this boundary.
    #[inline]
    pub fn frame_from(&self, boundary: Slot) -> u64 {
        boundary.0 / self.frame.0
    }

    /// The first slot boundary at or after a tick, both counted from the same slot boundary.
    #[inline]
    pub fn slots_for(&self, Tick(ticks): Tick) -> Slots {
        Slots(
            self.by_speedup_numerator
                .scale_up(ticks, self.speedup.denominator),
        )
    }

    /// The first slot boundary at or after a tick and a delay. The delay is in the parts of which a
    /// slot has as many as the speedup's numerator.
    #[inline]
    pub(crate) fn slot_after(&self, Tick(tick): Tick, delay: u64) -> Slot {
        let Ratio {
            numerator,
            denominator,
        } = self.speedup;
        if numerator == 1 {
            return Slot(tick + delay);
        }
        let parts = u128::from(tick) * u128::from(denominator) + u128::from(delay);
        Slot(parts.div_ceil(numerator.into()) as u64)
    }

    #[inline]
    pub(crate) fn slot_at_or_before_tick(&self, Tick(tick): Tick) -> Slot {
        Slot(scale(tick, self.speedup.denominator, self.speedup.numerator).0)
    }

    /// The first tick at or after a slot boundary.
    #[inline]
    pub fn tick_at_or_after(&self, slot: Slot) -> Tick {
        Tick(
            self.by_speedup_denominator
                .scale_up(slot.0, self.speedup.numerator),
        )
    }

    /// The delay from the end of an output line to the host.
    #[inline]
    pub fn propagation_by(&self, path: Path) -> u64 {
        match path {
            Path::Circuit => self.propagation_ns,
            Path::PacketSwitch => self.switched_propagation_ns,
        }
    }

    pub fn has_two_propagations(&self) -> bool {
        self.propagation_ns != self.switched_propagation_ns
    }

    pub fn longest_propagation_ns(&self) -> u64 {
        self.propagation_ns.max(self.switched_propagation_ns)
    }

    /// [`Self::bound`] and the propagation delay.
    pub fn delay_bound_ns(&self) -> u64 {
        self.nanos(Slot(0) + self.bound) + self.longest_propagation_ns()
    }

    /// The latest receive time for which all counts of slots and ticks stay within 64 bits.
    pub fn horizon_ns(&self) -> u64 {
        self.nanos(Slot(self.slots_for(self.horizon).0))
            .min(HALF_RANGE)
    }

    /// [`Self::ticks_per_pico`], if a schedule's times can be kept in such parts.
    pub(crate) fn exact_ticks_per_pico(&self) -> Result<(u128, u128), String> {
        let parts =
            Some(self.ticks_per_pico()).filter(|(above, below)| *above.max(below) <= MAX_PARTS);
        let why = "a fixed schedule cannot be timed exactly at this line_rate and speedup; give them fewer digits";
        parts.ok_or_else(|| why.to_owned())
    }

    /// Ticks a picosecond, as a numerator and a denominator in lowest terms.
    pub(crate) fn ticks_per_pico(&self) -> (u128, u128) {
        let above = u128::from(self.slot.denominator) * u128::from(self.speedup.numerator);
        let below = u128::from(self.slot.numerator) * 1000 * u128::from(self.speedup.denominator);
        let common = num_integer::gcd(above, below);
        (above / common, below / common)
    }

    /// A dark time in fabric cell times, rounded up.
    pub(crate) fn ticks_for(&self, time: Picos) -> Cells {
        let (above, below) = self.ticks_per_pico();
        Cells((u128::from(time.0) * above).div_ceil(below) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_length_has_its_cells() {
        for size in [1, 2, 3, 9, 64, 125, 1518, 65_535, 65_536] {
            let config = Config::parse(&format!("[fabric]\nports = 2\ncell_size = {size}"), "");
            let timing = Timing::new(&config.unwrap());
            let edges = [1, 2, 1000, u32::MAX / size - 1].map(|cells| cells * size);
            for bytes in edges.into_iter().flat_map(|edge| edge - 1..=edge + 1) {
                assert_eq!(
                    timing.cells(bytes).0,
                    u64::from(bytes.max(1).div_ceil(size))
                );
            }
        }
    }
}
