//! What cannot be asked of a NIC, and is known from its driver's source.

/// The default is the least that any driver is known to do.
#[derive(Clone, Copy, Debug)]
pub struct Quirks {
    /// It has zero-copy in the kernels that cannot be asked.
    pub has_early_zero_copy: bool,
    /// In zero-copy mode it rounds a buffer's length down to a multiple of this.
    pub buffer_step: usize,
    /// The most buffers into which it receives a packet in zero-copy mode.
    pub receive_parts: usize,
    /// It starts more queues when it gets an XDP program.
    pub adds_queues: bool,
    /// It takes XDP only while half of its queues are unused.
    pub needs_spare_queues: bool,
    pub overruns: Overruns,
}

/// Where a NIC counts the packets that it had no room for. None of these is also a socket's drop.
#[derive(Clone, Copy, Debug)]
pub enum Overruns {
    LinkMissed,
    LinkDropped,
    /// The sum of those that `ethtool -S` has of these.
    Named(&'static [&'static str]),
}

impl Quirks {
    pub fn of(driver: &str) -> Self {
        let unknown = Self {
            has_early_zero_copy: false,
            buffer_step: 1024,
            receive_parts: 1,
            adds_queues: false,
            needs_spare_queues: false,
            overruns: Overruns::LinkMissed,
        };
        let counting = |names| Self {
            overruns: Overruns::Named(names),
            ..unknown
        };
        let zero_copy = |buffer_step, receive_parts, names| Self {
            has_early_zero_copy: true,
            buffer_step,
            receive_parts,
            ..counting(names)
        };
        match driver {
            "ice" => zero_copy(128, 5, &["rx_dropped", "rx_dropped.nic"]),
            "i40e" => zero_copy(
                128,
                5,
                &[
                    "rx_dropped",
                    "rx_missed_errors",
                    "port.rx_dropped",
                    "port.rx_discards",
                ],
            ),
            "ixgbe" => zero_copy(1024, 1, &["rx_missed_errors", "rx_no_dma_resources"]),
            "igc" => zero_copy(1024, 1, &["rx_fifo_errors"]),
            "mlx5_core" => zero_copy(128, 1, &["rx_out_of_buffer", "rx_discards_phy"]),
            "igb" => counting(&["rx_fifo_errors"]),
            "iavf" => counting(&["rx_discards"]),
            "ena" => Self {
                needs_spare_queues: true,
                overruns: Overruns::LinkDropped,
                ..unknown
            },
            "virtio_net" => Self {
                buffer_step: 128,
                adds_queues: true,
                ..unknown
            },
            _ => unknown,
        }
    }
}
