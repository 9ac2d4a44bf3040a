//! No packet waits for ever: it is sent, or dropped under a reason that `check` warns of.

use fastrand::Rng;
use optiq_model::DropReason::{self, HopLimit, NoBuffer, NoRoute, Shutdown, TooLong, VoqFull};

use super::case::ROUTINGS;
use super::{Case, MICROSECOND_SLOTS};
use crate::traffic::{flow, offer, settings, simulate};

#[test]
fn no_routing_deadlocks_under_overload_or_on_packets_of_any_length() {
    for (seed, routing) in (0..240).zip(ROUTINGS.into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let case = Case::random(routing, &mut random);
        let mut trace = case.traffic(600, &mut random);
        for offer in &mut trace {
            offer.received_ns /= 50;
            offer.bytes *= if random.u8(..6) == 0 {
                random.u32(1..14)
            } else {
                1
            };
        }
        let counts = simulate(case.ports(), &case.text(), trace).counts;
        assert_eq!(counts.dropped.get(Shutdown), 0, "{routing}, seed {seed}");
    }
}

#[test]
fn what_check_does_not_warn_of_is_not_lost_in_an_empty_network() {
    let mut clean = 0;
    for (seed, routing) in (0..900).zip(ROUTINGS.into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let mut case = Case::random(routing, &mut random);
        (case.hosts, case.limit, case.hop_limit) = (1, 1000, 32);
        (case.slice_ns, case.hop_ns) = (case.slice_ns + 14_000, 0);
        case.routings.truncate(1);
        let nodes = case.nodes as u16;
        let lone = |number: u64| {
            let slice_start_ns = (1000 * number + random.u64(..8)) * case.slice_ns;
            offer(slice_start_ns, random.u16(..nodes), random.u16(..nodes), 1)
        };
        let outcome = simulate(case.nodes, &case.text(), (0..40).map(lone).collect());
        let warnings = outcome.model.caveats().concat();
        for reason in outcome.log.iter().filter_map(|record| record.dropped) {
            assert!(
                warnings.contains(reason.name()),
                "{reason:?}, seed {seed}: {warnings}"
            );
        }
        clean += usize::from(warnings.is_empty());
    }
    assert!(clean > 200, "{clean}");
}

fn fates(fabric: &str, packets: &[(u16, u16, u32)]) -> (Vec<Option<DropReason>>, String) {
    let trace = packets
        .iter()
        .map(|&(input, output, bytes)| offer(0, input, output, bytes));
    let outcome = simulate(
        3,
        &format!("{MICROSECOND_SLOTS}\n{fabric}"),
        trace.collect(),
    );
    (
        outcome.log.iter().map(|record| record.dropped).collect(),
        outcome.model.caveats().join("\n"),
    )
}

#[test]
fn each_fault_is_named_with_its_place_and_counted_under_its_reason() {
    let (lost, warnings) = fates("schedule = '1 2 0'\n[network]", &[(0, 1, 100), (0, 2, 100)]);
    assert_eq!(lost, [None, Some(NoRoute)]);
    assert!(
        warnings.contains("node 2 is never reached from node 0 (and likewise for 2 more pairs)"),
        "{warnings}"
    );

    let short = "slice = '12us'\nreconfiguration_delay = '2us'\n[network]\ntopology = 'rotor'";
    let (lost, warnings) = fates(short, &[(0, 1, 1251), (0, 1, 1250)]);
    assert_eq!(lost, [Some(TooLong), None]);
    assert!(
        warnings.contains("slice 0, uplink 0 of node 0 is lit for 10 cells")
            && warnings.contains("\"15us\"")
    );

    let table = "[network]\ntopology = 'rotor'\ntable = '''\n0,2,*,0,0\n1,2,*,0,1\n0,1,*,0,0'''";
    let (lost, warnings) = fates(table, &[(0, 2, 100), (0, 1, 100), (2, 0, 100)]);
    assert_eq!(lost, [Some(HopLimit), None, Some(NoRoute)]);
    assert!(
        warnings.contains("loop") && warnings.contains("node 0 (line 1), node 1 (line 2)"),
        "{warnings}"
    );
    assert!(
        warnings.contains("add a line 1,0,*,UPLINK,SLICE"),
        "{warnings}"
    );
}

#[test]
fn an_output_that_is_never_served_leaves_its_input_a_fifth_of_the_buffers() {
    let fabric = format!(
        "{MICROSECOND_SLOTS}\nslice = '1s'\n[network]\ntopology = 'rotor'\n[runtime]\nbuffers = 100"
    );
    let trace = [
        flow(0, 2, 125, 2000, 0..2_000_000),
        flow(0, 1, 125, 20_000, 100_000..2_000_000),
    ];
    let counts = simulate(3, &fabric, trace.concat()).counts;
    let [no_buffer, full] = [NoBuffer, VoqFull].map(|reason| counts.dropped.get(reason));
    assert!(
        (75..=80).contains(&(1000 - no_buffer)) && full == 0,
        "{no_buffer}"
    );
    assert_eq!(counts.ports[1].sent, 95);
}

#[test]
fn slices_and_frames_pass_unseen_in_an_idle_network() {
    // A step for each slice or each frame would take years.
    let century_ns = 100 * 365 * 86_400 * 1_000_000_000;
    for routing in &ROUTINGS[..5] {
        let keys = format!("[network]\ntopology = 'opera'\nuplinks = 3\nrouting = '{routing}'");
        let trace = vec![offer(0, 0, 1, 100), offer(century_ns, 0, 1, 100)];
        let counts = simulate(8, &format!("{MICROSECOND_SLOTS}\n{keys}"), trace).counts;
        assert!(
            counts.sent == 2 && counts.busy_frames < 40,
            "{}",
            counts.busy_frames
        );
    }
    let far =
        "line_rate = '100T'\nframe = '1ns'\nreconfiguration_delay = 0\n[network]\nhop_delay = '1s'";
    assert_eq!(
        simulate(2, far, vec![offer(0, 0, 1, 100)])
            .counts
            .busy_frames,
        1
    );
    let slow = "frame = '1us'\nslice = '60s'\n[network]\ntopology = 'rotor'";
    let horizon_ns = settings(64, slow).1.timing.horizon_ns();
    assert_eq!(
        simulate(
            64,
            slow,
            vec![offer(0, 1, 0, 100), offer(horizon_ns, 1, 0, 100)]
        )
        .counts
        .sent,
        2
    );
}
