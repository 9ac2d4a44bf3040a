//! The reasons for which a packet is dropped.

macro_rules! drop_reasons {
    ($($variant:ident $name:literal $meaning:literal,)*) => {
        /// Why a packet was not sent.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $(#[doc = $meaning] $variant,)*
        }

        impl DropReason {
            pub const ALL: [Self; [$($name),*].len()] = [$(Self::$variant),*];

            /// The name in logs, summaries and metrics. It never changes.
            pub fn name(self) -> &'static str {
                [$($name),*][self as usize]
            }

            pub fn named(name: &str) -> Option<Self> {
                Self::ALL.into_iter().find(|reason| reason.name() == name)
            }

            pub fn meaning(self) -> &'static str {
                [$($meaning),*][self as usize]
            }
        }
    };
}

drop_reasons! {
    VoqFull "voq_full" "its VOQ, or a queue of the network, was at its limit",
    LineFull "line_full" "its host sent faster than the input line for too long",
    SamePort "same_port" "its destination is on the port that it came from",
    NoCircuit "no_circuit" "the fixed schedule never connected its input to its output",
    NoRoute "no_route" "the network's routing had no way to its output's node",
    TooLong "too_long" "no circuit on its way stays lit for as long as it needs",
    HopLimit "hop_limit" "it had crossed as many circuits as a packet may",
    NoBuffer "no_buffer" "the input had no packet buffer for it",
    RxOverrun "rx_overrun" "the kernel or NIC dropped it before the switch read it",
    Malformed "malformed" "it was too short, or asked for an offload that cannot be done",
    TooBig "too_big" "it was larger than a port's MTU allows",
    LinkDown "link_down" "its output's link was down or its device gone",
    TxBlocked "tx_blocked" "its output's device took no packets",
    TxFailed "tx_failed" "its output's device took it and dropped it",
    Shutdown "shutdown" "the switch stopped before it was due",
}

impl DropReason {
    /// A single switch has none of these.
    pub const OF_NETWORKS: [Self; 3] = [Self::NoRoute, Self::TooLong, Self::HopLimit];
}
