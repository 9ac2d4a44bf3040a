use super::*;
use crate::nic::cards;

fn plan(nic: &Nic, takes_parts: bool) -> Plan {
    Plan::new(nic, Plan::buffer_size(nic, takes_parts), takes_parts)
}

#[test]
fn zero_copy_gets_buffers_that_hold_the_mtu_as_the_card_rounds_them() {
    use BufferSize::{Large, Small};
    // The buffers, and in zero-copy mode the most parts that are sent.
    for (nic, mtu, size, parts) in [
        (cards::e810(), 1500, Small, Some(1)),
        (cards::e810(), 3000, Large, Some(1)),
        (cards::e810(), 5000, Large, Some(8)),
        (cards::x710(), 9000, Large, Some(8)),
        (cards::x520(), 1500, Large, Some(1)),
        (cards::x520(), 3034, Large, Some(1)),
        (cards::x520(), 3035, Small, None),
        (cards::i225(), 1500, Large, Some(1)),
        (cards::connectx(), 1500, Small, Some(1)),
        (cards::connectx(), 9000, Small, None),
        (cards::virtio(), 9000, Small, None),
    ] {
        let nic = nic.with_mtu(mtu);
        let zero_copy = plan(&nic, true).zero_copy;
        let chosen = (
            Plan::buffer_size(&nic, true),
            zero_copy.map(|it| it.most_parts),
        );
        assert_eq!(chosen, (size, parts), "{} at {mtu}", nic.driver);
    }
}

#[test]
fn a_pool_of_small_buffers_means_copying_where_zero_copy_would_lose_packets() {
    for (nic, largest) in [(cards::x520(), 986), (cards::e810().with_mtu(9000), 7002)] {
        let plan = Plan::new(&nic, BufferSize::Small, true);
        assert!(plan.zero_copy.is_none() && plan.copy.is_some());
        assert!(
            plan.why_copy
                .unwrap()
                .ends_with(&format!("MTU of {largest}"))
        );
    }
    assert_eq!(plan(&cards::virtio(), true).why_copy, None);
}

#[test]
fn a_kernel_that_cannot_be_asked_gets_no_parts_and_only_known_zero_copy() {
    let old = |nic: Nic, mtu| Nic { xdp: None, ..nic }.with_mtu(mtu);
    assert_eq!(
        plan(&old(cards::e810(), 3000), false)
            .zero_copy
            .unwrap()
            .most_parts,
        1
    );
    for nic in [old(cards::e810(), 9000), old(cards::virtio(), 3803)] {
        assert!(plan(&nic, false).obstacle(&nic).is_some());
    }
    let virtio = plan(&old(cards::virtio(), 3802), false);
    assert!(virtio.zero_copy.is_none() && virtio.copy.is_some());
}

#[test]
fn queues_that_go_with_the_program_get_no_zero_copy() {
    let mut nic = cards::virtio();
    nic.xdp = cards::x520().xdp;
    let mut plan = plan(&nic, true);
    plan.allow_for(&nic, nic.queues.in_use);
    assert!(plan.zero_copy.is_some());
    plan.allow_for(&nic, nic.queues.in_use + 2);
    assert!(plan.zero_copy.is_none() && plan.why_copy.unwrap().contains("combined 8"));
}

#[test]
fn a_port_lends_more_than_the_nics_rings_take_and_allows_for_added_queues() {
    let lent = |nic: Nic| plan(&nic, true).buffers_lent(&nic);
    assert_eq!(lent(cards::e810()), 4 * 4096);
    assert_eq!(lent(cards::x710()), 4 * 1024);
    assert_eq!(lent(cards::virtio()), 8 * 1024);
}
