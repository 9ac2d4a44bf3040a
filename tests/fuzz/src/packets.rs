//! Targets that take packets.

use std::sync::LazyLock;

use optiq_config::Config;
use optiq_control::{Model, PortId};
use optiq_files::capture::Reader;
use optiq_model::{Observer, Record, Simulation};
use optiq_ports::offload::{Join, Split, Unfinished, VnetHeader};

static SWITCH: LazyLock<(Config, Model)> = LazyLock::new(|| {
    let text = "[fabric]\nports = 3\necn_threshold = 0\n[runtime]\nbuffers = 16\nmac_table = 16\n\
        [[route]]\nprefix = '198.18.0.0/15'\nport = '1'\n[[route]]\nprefix = '::/0'\nport = '2'";
    let config = Config::parse(text, "fuzz.toml").expect("the text is valid");
    let model = Model::new(&config).expect("the default fabric is valid");
    (config, model)
});

struct Unchanged<'a>(&'a [u8]);

impl Observer for Unchanged<'_> {
    /// An ECN mark changes one byte and a checksum, and nothing else changes any.
    fn output(&mut self, _: &Record, packet: &[u8]) {
        assert_eq!(packet.len(), self.0.len());
        assert!(packet.iter().zip(self.0).filter(|(a, b)| a != b).count() <= 3);
    }
}

/// Through the classifier, twice, so that the second meets a queue and is marked.
pub fn packet(bytes: &[u8]) -> bool {
    let mut simulation = Simulation::new(&SWITCH.0, &SWITCH.1, Unchanged(bytes));
    for id in 0..2 {
        simulation.offer_packet(id, 0, PortId(0), bytes, bytes.len() as u32);
    }
    let counts = simulation.finish().expect("the greedy is valid").0;
    assert_eq!(counts.queued, 0);
    counts.sent > 0
}

/// A virtio header and a packet: checksums, splitting, and joining again.
pub fn offload(bytes: &[u8]) -> bool {
    let Some((header, packet)) = bytes.split_first_chunk() else {
        return false;
    };
    let header = VnetHeader::parse(header);
    let finish = |unfinished: Unfinished, packet: &mut [u8]| {
        let checksum = unfinished.compute(std::iter::once(&*packet));
        unfinished
            .store(packet, checksum)
            .expect("the field is in the packet");
    };
    for unfinished in [
        Unfinished::detect(packet, packet.len()),
        Unfinished::requested(&header, packet),
    ]
    .into_iter()
    .flatten()
    {
        finish(unfinished, &mut packet.to_vec());
    }
    let Some(split) = Split::plan(&header, packet) else {
        return false;
    };
    let payloads = (0..split.count()).flat_map(|index| split.parts(packet, index)[1]);
    assert!(split.parts(packet, 0)[0].iter().chain(payloads).eq(packet));

    let mut segments = Vec::new();
    for index in 0..split.count().min(80) {
        let mut segment = split.parts(packet, index).concat();
        if let Some(unfinished) = split.patch(&mut segment, index) {
            finish(unfinished, &mut segment.clone());
            segments.push(segment);
        }
    }
    if let (Some(layout), [first, rest @ ..]) = (split.segment(), &segments[..])
        && let Some(mut run) = Join::start(first, layout, first.len())
    {
        let joined = rest
            .iter()
            .take_while(|next| run.push(next, layout, next.len()))
            .count();
        assert_eq!(run.count(), 1 + joined);
        assert!(run.write_headers(&mut [0; 256]).is_some());
    }
    true
}

/// A pcap or pcapng file, of any link type.
pub fn capture(bytes: &[u8]) -> bool {
    let read = || {
        let mut reader = Reader::new(bytes)?;
        while let Some(packet) = reader.next_packet()? {
            assert!(packet.bytes.len() <= packet.wire_len as usize);
        }
        Ok::<_, String>(())
    };
    read().is_ok()
}
