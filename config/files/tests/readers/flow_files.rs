//! Flow files and size distributions.

use optiq_files::flows::{self, Agenda, FlowError, NEVER, Sampling, SizeDistribution, Store};
use proptest::prelude::*;

const HEADING: &str = "id,src,dst,bytes,start_ns,after\n";

fn read(text: impl AsRef<[u8]>) -> Result<Store, FlowError> {
    flows::read(text.as_ref(), &["h0", "h1", "h2", "rack 3"])
}

/// Such as "a 0>1 500@10 [group] (after)".
fn shown(text: impl AsRef<[u8]>) -> Vec<String> {
    let store = read(text).unwrap();
    let show = |flow: flows::Flow| {
        let (id, src, dst, bytes) = (flow.id, flow.src, flow.dst, flow.bytes);
        format!(
            "{id} {src}>{dst} {bytes}@{} [{}] ({})",
            flow.start_ns, flow.group, flow.after
        )
    };
    store.flows().map(|it| show(it.unwrap().flow)).collect()
}

#[track_caller]
fn assert_refused<T>(outcome: Result<T, FlowError>, line: u64, words: &str) {
    let message = outcome.err().expect("it is accepted").to_string();
    assert!(message.starts_with(&format!("line {line}: ")), "{message}");
    assert!(
        message.contains(words) && message.contains("; "),
        "{message}"
    );
}

#[test]
fn a_flow_file_is_read_as_people_and_opera_sim_write_it() {
    for text in [
        "src,dst,bytes,start_ns\n0,3,9000,100\n1,2,400,50\n",
        "\u{feff}My flows\r\nStart (ns);Bytes;SRC;DST;note\r\n100;9e3;h0;rack 3;x\r\n\r\n50;400.0;1;2;\r\n",
        "0 3 9000 100\n1 2 400 50",
        "# made by hand\n\n0\t3\t9000\t100 # the first\n1 2  400 50\n",
        "0,3,9000,100\n1,2,400,50\n",
    ] {
        assert_eq!(
            shown(text),
            ["0 0>3 9000@100 [] ()", "1 1>2 400@50 [] ()"],
            "{text}"
        );
    }
    assert_eq!(
        shown(super::input("flows.htsim"))[2],
        "2 2>0 25000@3000 [] ()"
    );
    assert_eq!(
        shown(
            "src,dst,bytes,start_ns,after,group,id\n0,1,5,0,,\"a,\"\"b\"\"\",7\n1,0,5,9,7.0,,é\n"
        ),
        ["7 0>1 5@0 [a,\"b\"] ()", "é 1>0 5@9 [] (7.0)"]
    );
}

#[test]
fn a_bad_flow_is_refused_with_its_line_and_cure() {
    for (rows, line, words) in [
        ("a,0,4,1,0,\n", 2, "dst \"4\" is not a host"),
        ("a,0,1,1,0,\nb,h9,1,1,0,\n", 3, "src \"h9\" is not a host"),
        ("a,65536,1,1,0,\n", 2, "not a host"),
        ("a,1,1,1,0,\n", 2, "both 1"),
        ("a,0,1,0,0,\n", 2, "out of range"),
        ("a,0,1,1000000000001,0,\n", 2, "limit"),
        ("a,0,1,1,1.7e18,\n", 2, "limit"),
        ("a,0,1,1,-1,\n", 2, "negative"),
        (",0,1,1,0,\n", 2, "id is empty"),
        ("a,0,1,1,0,\nb,0,1,1,0,\na,0,1,1,0,\n", 4, "on line 2 too"),
        ("a,0,1,1,0,\nb,0,1,1,0,a x\nc,0,1,1,0,y\n", 3, "names \"x\""),
        (
            "a,0,1,1,0,a\n",
            2,
            "cycle, so these flows can never start: \"a\" after \"a\";",
        ),
        (
            "tail,0,1,1,0,c\nfree,0,1,1,0,\na,0,1,1,0,free c\nb,0,1,1,0,a\nc,0,1,1,0,b\nend,0,1,1,0,tail\n",
            4,
            "\"a\" after \"c\" after \"b\" after \"a\";",
        ),
    ] {
        assert_refused(read(format!("{HEADING}{rows}")), line, words);
    }
    assert_refused(
        read([HEADING.as_bytes(), b"\xe9,0,1,1,0,"].concat()),
        2,
        "UTF-8",
    );
    assert_refused(
        read("src,dst,bytes,start_ns,id\n0,1,1,0,#1\n"),
        2,
        "comment",
    );
    // These could have their columns in any order.
    assert_refused(read("from,to,time,size\n0,1,5,900\n"), 2, "no header");
    assert_refused(read("0 1 3 100 900\n"), 1, "no header");
    assert_refused(read("0 1 900 5\n0 1 900\n"), 2, "fields");
    let groups = (0..=flows::MAX_GROUPS).map(|group| format!("0,1,1,0,{group}\n"));
    let groups = format!(
        "src,dst,bytes,start_ns,group\n{}",
        groups.collect::<String>()
    );
    assert_refused(read(groups), flows::MAX_GROUPS as u64 + 2, "limit");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 64,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_flow_starts_its_delay_after_the_last_that_it_waits_for_in_any_order_of_rows(
        flows in prop::collection::vec(
            (0..50u64, prop::option::weighted(0.9, 1..50u64), prop::collection::vec(any::<usize>(), 0..4), any::<u8>()),
            1..40,
        ),
    ) {
        let finish = |id: usize, start_ns: u64| start_ns.saturating_add(flows[id].1.unwrap_or(NEVER));
        let (mut starts, mut rows) = (Vec::new(), Vec::new());
        for (id, (delay_ns, _, after, place)) in flows.iter().enumerate() {
            let after: Vec<usize> = after.iter().filter_map(|any| any.checked_rem(id)).collect();
            let last = after.iter().map(|&other| finish(other, starts[other])).max();
            starts.push(last.unwrap_or(0).saturating_add(*delay_ns));
            let after: Vec<String> = after.iter().map(usize::to_string).collect();
            rows.push((place, format!("{id},0,1,1,{delay_ns},{}\n", after.join(" "))));
        }
        rows.sort();
        let store = read(rows.into_iter().fold(HEADING.to_owned(), |text, row| text + &row.1))?;
        let (mut agenda, mut seen) = (Agenda::new(&store)?, Vec::new());
        while let Some(due) = agenda.pop()? {
            let id: usize = due.stored.flow.id.parse()?;
            agenda.finish(&due.stored, finish(id, due.start_ns))?;
            seen.push((due.start_ns, id));
        }
        prop_assert!(seen.is_sorted_by_key(|seen| seen.0));
        seen.sort_by_key(|seen| seen.1);
        prop_assert_eq!(seen, starts.into_iter().zip(0..).collect::<Vec<_>>());
    }
}

#[test]
fn a_distributions_end_tells_its_dialect() {
    for (text, sampling) in [
        ("100,0\n2000,0.25\n50000,1\n", Sampling::Steps),
        (
            "size;cdf\r\n100;0\r\n2000;0,25\r\n5e4;1,0\r\n",
            Sampling::Steps,
        ),
        ("100 0\n2000 25\n50000 100", Sampling::Linear),
        ("100 0\n2000 25.000\n50000 100", Sampling::Linear),
        ("100;0\n2.000;0,25\n50.000;1", Sampling::Steps),
    ] {
        let sizes = SizeDistribution::read(text.as_bytes()).unwrap();
        assert_eq!(sizes.points, [(100, 0.0), (2000, 0.25), (50000, 1.0)]);
        assert_eq!(sizes.sampling, sampling);
    }
}

#[test]
fn a_bad_distribution_is_refused_with_its_line() {
    for (text, line, words) in [
        ("100,0\n200,0.5\n300,0.4\n400,1\n", 3, "does not rise"),
        ("# sizes\n100 0\n90 50\n400 100\n", 3, "does not rise"),
        ("100,0.5\n100,0.5\n400,1\n", 2, "does not rise"),
        ("100,0\n200,0.9\n", 2, "ends at \"0.9\""),
        ("100 1 0\n200 1 1\n", 1, "3 values"),
        ("100,0\n200,half\n300,1\n", 2, "not a number"),
        ("0,1\n", 1, "every size is 0"),
        ("2e12,1\n", 1, "limit"),
        ("1.500 50\n2.000 100\n", 1, "decimals or thousands"),
        ("1KB,50%\n", 1, "no sizes"),
        ("", 1, "no sizes"),
    ] {
        assert_refused(SizeDistribution::read(text.as_bytes()), line, words);
    }
}
