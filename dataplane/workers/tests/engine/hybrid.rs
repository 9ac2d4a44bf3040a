//! A packet switch beside the circuits.

use crate::fixed::{ROUND_ROBIN, fabric};
use crate::traffic::{ROUND_NUMBERS, flow, offer, simulate};

const MS: u64 = 1_000_000;
const TENTH: &str = "[packet_switch]\nrate = '100M'";

#[test]
fn small_entries_of_a_batch_need_no_configuration() {
    let trace = vec![
        offer(0, 0, 1, 1500),
        offer(0, 2, 1, 250),
        offer(0, 3, 1, 125),
    ];
    let outcome = simulate(
        4,
        &format!("{ROUND_NUMBERS}\nrelease = 'eager'\n{TENTH}\nthreshold = '2 cells'"),
        trace,
    );
    let counts = &outcome.counts;
    assert_eq!(
        (
            counts.configurations,
            counts.circuit_cells,
            counts.packet_switch_cells,
            counts.packet_switch_packets
        ),
        (1, 12, 3, 2)
    );
    // A cell takes ten slots through the packet switch.
    assert_eq!(outcome.departures(), [123_000, 125_000, 131_000]);
}

#[test]
fn the_packet_switch_carries_what_the_circuits_leave() {
    // At S = 1 the circuits have 80 of each 100 slots, and the packet switch 10.
    let circuits = "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '20us'\nspeedup = 1";
    let carried = |more: &str| {
        simulate(
            2,
            &format!("{circuits}\n{more}"),
            flow(0, 1, 1250, 10_000, 0..50 * MS),
        )
        .carried(10 * MS..50 * MS)[&(0, 1)]
    };
    assert_eq!((carried(""), carried(TENTH)), (32_000, 36_000));
}

#[test]
fn beside_a_fixed_schedule_it_serves_the_voqs_whose_circuits_are_down() {
    let outcome = simulate(
        3,
        &fabric(ROUND_ROBIN, &format!("speedup = 1\n{TENTH}")),
        vec![offer(0, 1, 2, 250), offer(0, 2, 1, 250)],
    );
    assert_eq!(outcome.departures(), [32_000, 6000]);

    // 180 of each 400 µs at the line rate, and the other 220 at a tenth.
    let outcome = simulate(
        3,
        &fabric(ROUND_ROBIN, &format!("speedup = 1\n{TENTH}")),
        flow(0, 2, 250, 2000, 0..50 * MS),
    );
    assert_eq!(outcome.carried(10 * MS..50 * MS)[&(0, 2)], 100 * (180 + 22));
}

#[test]
fn its_ports_are_shared_fairly_and_never_exceed_its_rate() {
    let trace = [(0, 3), (1, 3), (2, 3), (4, 0), (4, 1)]
        .map(|(input, output)| flow(input, output, 125, 4000, 0..40 * MS));
    let outcome = simulate(5, &fabric("1 100 -1/-1/-1/-1/-1", TENTH), trace.concat());
    let carried: Vec<u64> = outcome.carried(10 * MS..40 * MS).into_values().collect();
    assert_eq!(carried, [1000, 1000, 1000, 1500, 1500]);
}

#[test]
fn with_a_delay_of_its_own_a_flow_reorders_when_its_circuit_comes_or_goes() {
    let run = |circuits_us: u64, switch: &str| {
        let more = format!("speedup = 1\npropagation_delay = '{circuits_us}us'\n{TENTH}\n{switch}");
        simulate(
            3,
            &fabric(ROUND_ROBIN, &more),
            flow(0, 2, 125, 12_000, 0..4 * MS),
        )
    };
    let plain = run(0, "");
    assert_eq!(
        (plain.counts.reordered, run(30, "").counts.reordered),
        (0, 0)
    );
    for (circuits_us, switch_us) in [(60, 5), (5, 60), (0, 1000), (7, 7)] {
        let outcome = run(circuits_us, &format!("propagation_delay = '{switch_us}us'"));
        let departures = outcome.departures();
        let added = departures
            .iter()
            .zip(plain.departures())
            .map(|(ns, plain)| (ns - plain) / 1000);
        assert!(added.clone().all(|us| us == circuits_us || us == switch_us));
        if circuits_us != switch_us {
            let switched = added.filter(|&us| us == switch_us).count() as u64;
            assert_eq!(switched, plain.counts.packet_switch_packets);
        }
        let is_overtaken =
            |&id: &usize| departures[id..].iter().any(|&later| later < departures[id]);
        let reordered = (0..departures.len()).filter(is_overtaken).count() as u64;
        assert_eq!(outcome.counts.reordered, reordered);
        assert_eq!(reordered >= 9, circuits_us != switch_us);
        let delays = outcome.log.iter().map(|record| outcome.delay_ns(record));
        assert_eq!(Some(outcome.counts.delay_ns.max()), delays.clone().max());
        assert!(
            outcome
                .counts
                .delay_ns
                .mean()
                .abs_diff(delays.sum::<u64>() / departures.len() as u64)
                < 1000
        );
    }
}
