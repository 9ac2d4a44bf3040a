//! Packets that a user of the library gives in memory.

use optiq_control::Circuit;

use optiq_files::trace::{MAX_PACKET_BYTES, Offer};

#[derive(Clone, Copy, Debug)]
pub struct Packet {
    pub received_ns: u64,
    pub input: usize,
    pub output: usize,
    pub bytes: u32,
}

/// Checked, and in the order of time and id.
pub struct Packets(Vec<(u64, Packet)>);

impl Packets {
    /// A packet's id is its place in `packets`.
    pub fn new(packets: Vec<Packet>, ports: usize) -> Result<Self, String> {
        let mut packets: Vec<_> = (0..).zip(packets).collect();
        for (id, packet) in &packets {
            let port = packet.input.max(packet.output);
            if port >= ports {
                let last = ports - 1;
                return Err(format!(
                    "packet {id}: there is no port {port}; give 0 to {last}"
                ));
            }
            if !(1..=MAX_PACKET_BYTES).contains(&packet.bytes) {
                return Err(format!(
                    "packet {id}: it has {} bytes; give 1 to {MAX_PACKET_BYTES}",
                    packet.bytes
                ));
            }
        }
        packets.sort_by_key(|(_, packet)| packet.received_ns);
        Ok(Self(packets))
    }

    /// Gives `take` each packet, for as long as it says true.
    pub fn replay(&self, mut take: impl FnMut(Offer) -> bool) {
        for &(id, packet) in &self.0 {
            let circuit = Circuit::between(packet.input, packet.output);
            let offer = Offer {
                id,
                received_ns: packet.received_ns,
                input: circuit.input,
                outputs: &[circuit.output],
                bytes: packet.bytes,
                unrouted: None,
                is_bulk: false,
            };
            if !take(offer) {
                return;
            }
        }
    }
}
