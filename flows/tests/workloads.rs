//! Poisson flows and collectives.

use std::collections::HashSet;

use optiq_files::flows::{Flow, SizeDistribution};
use optiq_flows::{Collective, Pattern, Poisson, mean_bytes};

fn sizes(text: &str) -> SizeDistribution {
    SizeDistribution::read(text.as_bytes()).unwrap()
}

fn poisson(sizes: &SizeDistribution, count: usize) -> Vec<Flow> {
    let poisson = Poisson {
        sizes,
        load: 0.25,
        line_bits_per_second: 1_000_000_000,
        nodes: &[0, 0, 1, 1, 2, 2],
        seed: 1,
    };
    poisson.flows().take(count).collect()
}

#[test]
fn poisson_flows_have_their_dialects_mean_and_their_load_and_go_between_nodes() {
    for (text, mean, kinds) in [
        ("1000,0.1\n3000,0.5\n9000,1", 5800.0, 3..=3),
        ("1000 10\n3000 50\n9000 100", 3900.0, 7000..=8001),
    ] {
        let sizes = sizes(text);
        assert!((mean_bytes(&sizes) - mean).abs() < 1e-6);
        let flows = poisson(&sizes, 50_000);
        let bytes = flows.iter().map(|flow| flow.bytes as f64).sum::<f64>();
        assert!((bytes / 50_000.0 / mean - 1.0).abs() < 0.01);
        let load = 8.0 * bytes / (6.0 * flows[49_999].start_ns as f64);
        assert!((load / 0.25 - 1.0).abs() < 0.02, "{load}");
        let seen: HashSet<u64> = flows.iter().map(|flow| flow.bytes).collect();
        assert!(kinds.contains(&seen.len()));
        let pairs: HashSet<_> = flows.iter().map(|flow| (flow.src.0, flow.dst.0)).collect();
        assert!(pairs.len() == 6 * 4 && pairs.iter().all(|(src, dst)| src / 2 != dst / 2));
    }
}

#[test]
fn a_seed_gives_the_same_flows_in_every_release() {
    let flows = poisson(&sizes("0 0\n1000000 100"), 3);
    let drawn = flows
        .iter()
        .map(|it| (it.src.0, it.dst.0, it.bytes, it.start_ns));
    assert_eq!(
        drawn.collect::<Vec<_>>(),
        [
            (4, 2, 444265, 1515118),
            (5, 3, 285509, 2236813),
            (2, 1, 645335, 2851950)
        ]
    );
}

#[test]
fn a_collectives_step_waits_for_what_its_host_received_in_the_last() {
    for members in 2..8 {
        let flows_of = |pattern| {
            let collective = Collective {
                pattern,
                members,
                bytes: 840,
                rounds: 2,
            };
            collective.flows().collect::<Vec<_>>()
        };
        let n = members as usize;
        for (pattern, steps, pairs) in [
            (Pattern::RingAllReduce, 2 * (n - 1), n),
            (Pattern::AllToAll, n - 1, n * (n - 1)),
        ] {
            let flows = flows_of(pattern);
            assert_eq!(flows.len(), 2 * steps * n);
            let used: HashSet<_> = flows.iter().map(|it| (it.src, it.dst, &it.group)).collect();
            assert_eq!(used.len(), 2 * pairs);
            for (id, flow) in flows.iter().enumerate() {
                assert!(flow.src != flow.dst && flow.bytes == 840 / members);
                let after = flow.after.split_whitespace().map(|id| id.parse().unwrap());
                let received =
                    after.filter(|&at: &usize| flows[at].dst == flow.src && at / n + 1 == id / n);
                assert_eq!(received.count(), usize::from(id >= n));
            }
        }
        for (id, flow) in flows_of(Pattern::Incast).iter().enumerate() {
            let (round, sender) = (id / (n - 1), id % (n - 1) + 1);
            assert_eq!((flow.src.index(), flow.dst.0, flow.bytes), (sender, 0, 840));
            assert_eq!(flow.after.split_whitespace().count(), round * (n - 1));
        }
    }
}
