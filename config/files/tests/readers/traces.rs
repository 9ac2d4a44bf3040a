//! What a packet log tells beside its packets, and the cures for a bad trace.

use std::io::{Seek, Write};

use optiq_files::trace::{Limits, Trace, Unrouted};

const LIMITS: Limits = Limits {
    ports: 3,
    horizon_ns: 1 << 40,
};
const LOG: &str = "id,received_ns,input,output,bytes,arrival_ns,departure_ns,sent_ns,dropped\n";

/// From a regular file, and as from a pipe.
fn opened(text: impl AsRef<[u8]>) -> [Trace; 2] {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(text.as_ref()).unwrap();
    file.rewind().unwrap();
    [
        Trace::open(file, LIMITS),
        Trace::read(text.as_ref(), LIMITS),
    ]
    .map(Result::unwrap)
}

#[test]
fn an_offer_says_why_its_packet_had_no_output() {
    let cases = [
        (1, "same_port", Some(Unrouted::SamePort)),
        (1, "malformed", Some(Unrouted::Malformed)),
        (1, "", None),
        (1, "voq_full", None),
        (1, "same_port_too", None),
        (2, "malformed", None),
    ];
    // The longest is sorted on disk.
    for (separator, rows, is_reversed) in [(",", 6, false), (" ; ", 6, false), (",", 40_000, true)]
    {
        let mut ids: Vec<usize> = (0..rows).collect();
        if is_reversed {
            ids.reverse();
        }
        let row = |id: usize| {
            format!(
                "{id},{id},1,{},262144,,,,{}\n",
                cases[id % 6].0,
                cases[id % 6].1
            )
        };
        let text = LOG.to_owned() + &ids.into_iter().map(row).collect::<String>();
        for mut trace in opened(text.replace(',', separator)) {
            let mut found = Vec::new();
            trace.settle().unwrap();
            let replayed = trace.replay(|offer| {
                found.push((offer.bytes, offer.unrouted));
                true
            });
            replayed.unwrap();
            assert!(
                found
                    .into_iter()
                    .eq((0..rows).map(|id| (262_144, cases[id % 6].2)))
            );
        }
    }
}

#[test]
fn a_live_log_is_known_before_it_is_replayed() {
    let rows = |count: u64, rest: &str| {
        (0..count)
            .map(|id| format!("{id},{id},0,1,64,{rest}\n"))
            .collect::<String>()
    };
    let (on_time, late) = ("10,200,200,", "99999,99999,0,1,64,10,200,201,\n");
    let live = format!("{LOG}{}{late}", rows(2000, ",,,line_full"));
    let swapped = LOG.replace(
        "departure_ns,sent_ns,dropped",
        "dropped,sent_ns,departure_ns",
    );
    for (text, is_live) in [
        (format!("{LOG}{late}"), true),
        (format!("{LOG}{}{late}", rows(999, on_time)), true),
        (format!("Run 7\r\n{}", live.replace(',', ";")), true),
        (live.clone(), true),
        (LOG.to_owned(), false),
        (format!("{LOG}{}", rows(20_000, on_time)), false),
        (
            format!(
                "{swapped}{}",
                rows(20_000, "10,,2000000000000000000,2000000000000000000")
            ),
            false,
        ),
        (format!("{LOG}{}", rows(5, "10,200,,link_down")), false),
        (live.replace("arrival_ns", "note"), false),
    ] {
        for trace in opened(&text) {
            assert_eq!(trace.is_live_log(), is_live, "{text:.200}");
            let mut packets = 0;
            let replayed = trace.replay(|_| {
                packets += 1;
                true
            });
            replayed.unwrap();
            assert_eq!(
                packets,
                text.lines().filter(|line| line.contains("64")).count()
            );
        }
    }
}

#[test]
fn each_cure_for_a_trace_works() {
    const GOOD: &str = "received_ns,input,output,bytes\n0,0,1,1500\n9,0,2,1500\n";
    let packets = |text: &str, limits| {
        let mut packets = Vec::new();
        let replayed = Trace::read(text.as_bytes(), limits).and_then(|trace| {
            trace.replay(|offer| {
                packets.push((offer.received_ns, offer.outputs[0].0, offer.bytes));
                true
            })
        });
        replayed
            .map(|()| packets)
            .map_err(|error| error.to_string())
    };
    let expected = Ok(vec![(0, 1, 1500), (9, 2, 1500)]);
    let with_ids = "id,received_ns,input,output,bytes\n4,0,0,1,1500\n5,9,0,2,1500\n";
    let with_old = "received_ns,input,output,bytes,old\n0,0,1,1500,1\n9,0,2,1500,1\n";
    let with_comment = format!("{GOOD}#end\n");
    let long = "1500 ".repeat(20_000);
    // Each is a good trace, the change that spoils it, and the cure that undoes the change.
    for (cured, good, bad, cure) in [
        (
            GOOD,
            "received_ns,input,output,bytes\n",
            "",
            "start the file with the line received_ns,input,output,bytes",
        ),
        (GOOD, "bytes", "length", "give that name to"),
        (with_old, "old", "Bytes", "rename or remove one"),
        (GOOD, ",1500\n9", "\n9", "one for each column"),
        (&with_comment, "#end", "end", "start the line with #"),
        (GOOD, "1500\n", &long, "on a line of its own"),
        (GOOD, "9", "\"9", "or remove it"),
        (GOOD, "9", "", "fill it in"),
        (GOOD, "9", "-9", "write 0 or more"),
        (GOOD, "9", "9.2", "round it"),
        (GOOD, "9", "9e30", "lower it"),
        (GOOD, "9", "9ns", "write digits alone"),
        (GOOD, "1500", "\"1,500\"", "write digits alone"),
        (GOOD, "1500", "0", "1 to the limit"),
        (
            GOOD,
            "9",
            "1700000000000000009",
            "from the start of the trace",
        ),
        (GOOD, "0,2", "0,3", "number the ports from 0 to 2"),
        (with_ids, "5,9", "4,9", "give each packet its own id"),
        (
            with_ids,
            "5,9",
            "4,0,0,1,1500\n5,9",
            "remove the repeated row",
        ),
        (GOOD, GOOD, "PK\x03\x04", "save it as CSV"),
        (GOOD, GOOD, "\u{4}\"M\u{18}", "unpack it"),
    ] {
        let refusal = packets(&cured.replacen(good, bad, 1), LIMITS);
        assert!(
            refusal.as_ref().is_err_and(|why| why.contains(cure)),
            "{cure}: {refusal:?}"
        );
        assert_eq!(packets(cured, LIMITS), expected);
    }
    let too_few = packets(GOOD, Limits { ports: 2, ..LIMITS });
    assert!(too_few.unwrap_err().contains("give the configuration more"));
}
