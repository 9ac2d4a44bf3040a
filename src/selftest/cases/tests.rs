use super::*;

const SIZES: Sizes = Sizes {
    mtu: 1500,
    longest: 1514,
};

/// The faults when the packets come in the order that `wire` gives.
fn faults(case: Case, wire: impl Fn(u32, Shape) -> Vec<u32>) -> Vec<String> {
    let mut round = Round::new(case.shapes(SIZES));
    round.sent = round.shapes.len() as u32;
    for number in 0..round.sent {
        for number in wire(number, round.shape(number)) {
            round.arrive(number, None, || 0);
        }
    }
    case.faults(&round, SIZES.mtu)
}

#[test]
fn each_pattern_of_loss_has_its_cause_and_a_stray_loss_is_not_taken_for_one() {
    type IsLost = fn(u32, Shape) -> bool;
    let table: [(Case, IsLost, &str); 9] = [
        (
            Case::Sizes,
            |_, it| it.len > 1024,
            "packets of over 1024 bytes are lost",
        ),
        (
            Case::Sizes,
            |_, it| it.len % 100 == 0,
            "15 of 1,455 packets are lost under",
        ),
        (
            Case::Multicast,
            |_, it| it.flow == 3,
            "multicast is lost (IPv6 neighbour discovery)",
        ),
        (
            Case::Multicast,
            |number, _| number == 3,
            "1 of 32 packets are lost under",
        ),
        (
            Case::Tags,
            |_, it| it.len > 1514,
            "full-size packets with a VLAN tag",
        ),
        (
            Case::Tags,
            |_, it| it.tags[0] == PROVIDER_TAG,
            "lost (802.1ad, two tags)",
        ),
        (
            Case::Flows,
            |_, it| it.flow % 4 == 1,
            "256 of 1024 flows are lost",
        ),
        (
            Case::Flows,
            |number, _| number == 9,
            "1 of 4,096 packets are lost under",
        ),
        (
            Case::Bursts,
            |number, _| number > 5,
            "lost in bursts after idle",
        ),
    ];
    for (case, is_lost, cause) in table {
        let found = faults(case, |number, it| {
            Vec::from_iter((!is_lost(number, it)).then_some(number))
        });
        assert!(found.len() == 1 && found[0].contains(cause), "{found:?}");
        assert_eq!(faults(case, |number, _| vec![number]), [""; 0]);
    }
}

#[test]
fn order_matters_only_within_a_flow_and_a_duplicate_is_named() {
    let swapped = |number, _| vec![number ^ 1];
    assert_eq!(faults(Case::Flows, swapped), [""; 0]);
    assert!(faults(Case::Bursts, swapped)[0].starts_with("4 of 8 packets came after later"));
    assert!(
        faults(Case::Bursts, |number, _| vec![number; 2])[0]
            .starts_with("8 of 8 packets came twice")
    );
}
