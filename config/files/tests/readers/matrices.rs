//! Each form of a matrix, and its numbers.

use optiq_control::Demand;
use optiq_files::matrix::*;
use proptest::prelude::*;

const EXAMPLE: [[u64; 3]; 3] = [[100, 30, 0], [15, 0, 20], [0, 10, 0]];

fn demand<const N: usize>(rows: [[u64; N]; N]) -> Demand {
    Demand::from_rows(&rows).unwrap()
}

fn plain(text: &str) -> Result<Matrix, MatrixError> {
    read(text, Options::default())
}

fn scaled(number: &str, scale: &str) -> u64 {
    let scale = scale.parse().unwrap();
    let matrix = read(
        number,
        Options {
            scale,
            ..Options::default()
        },
    )
    .unwrap();
    matrix
        .demand
        .entries()
        .first()
        .map_or(0, |entry| entry.cells.0)
}

#[test]
fn every_form_gives_the_same_matrix() {
    for text in [
        "100,30,0\n15,0,20\n0,10,0",
        "100, 30, 0,\r\n15, 0, 20,\r\n0, 10, 0,\r\n",
        "100,\t30,\t0\r15,\t0,\t20\r0,\t10,\t0\r",
        "sep=;\n99,5;30;0\n15;0;19,01\n0;10;0\n;;\n",
        "99,5 30 0\n15 0 20\n0 9,5 0\n",
        "100\t30\t0\n15\t0\t20\n0\t10\t0\n",
        "100\t30\t0\n15\t\t0 20\n0\t\t10\t\t0\n",
        "  1e2   3.0E+01 -0.0\n 14.2  0 +20 # note\n\n% more\n .0 10. 0e999\n",
        "\"100\",\"30\",\"0\"\n\"15\",\"0\",\"20\"\n\"0\",\"10\",\"0\"\n",
        "Demand of 3 racks, 2026\n\n100 30 0\n15 0 20\n0 10 0\n",
        "Run 7\n100 30 0\n15 0 20\n0 10 0\n",
        "traffic from a to b\n100 30 0\n15 0 20\n0 10 0\n",
        "3\n100 30 0\n15 0 20\n0 10 0\n",
        "a,b,c\n100,30,0\n15,0,20\n0,10,0\n",
        "rack #1,100,30,0\nrack #2,15,0,20\nrack #3,0,10,0\n",
        "Title,,,\n,a,b,c\na,100,30,0\nb,15,0,20\nc,0,10,0\n",
        ",c,a,b\na,0,100,30\nb,20,15,0\nc,0,0,10\n",
        ",a,b,c,Total\na,100,30,0,130\nb,15,0,20,35\nc,0,10,0,10\nTotal,115,40,20,175\n",
        ",0,1,2\n0,100,30,0\n1,15,0,20\n2,0,10,0\n",
        "in/out,7,9,4\n7,100,30,0\n9,15,0,20\n4,0,10,0\n",
        "    0  1  2\n0 100 30  0\n1  15  0 20\n2   0 10  0\n",
        "0,1,2\n100,30,0\n15,0,20\n0,10,0\n",
        ",,,\n,100,30,0\n,15,0,20\n,0,10,0\n",
        "| | a | b | c |\n|---|---|---|---|\n| a | 100 | 30 | 0 |\n| b | 15 | 0 | 20 |\n| c | 0 | 10 | 0 |\n",
        "[[100, 30, 0], [15, 0, 20], [0, 1e1, 0]]",
        r#"{"name": "x", "labels": ["a", "b", "c"], "matrix": [[100,30,0],[15,0,20],[0,"10",0]]}"#,
        r#"{"columns": ["b","a","c"], "index": ["a","b","c"], "data": [[30,100,0],[0,15,20],[10,0,0]]}"#,
        r#"[{"src":0,"dst":0,"size":100}, {"src":0,"dst":1,"size":30}, {"src":1,"dst":0,"size":15},
            {"src":1,"dst":2,"size":20}, {"dst":1,"src":2,"size":10}]"#,
        "0 0 100\n0 1 30\n1 0 15\n1 2 20\n2 1 10\n",
        "a a 60\na b 30\nb a 15\nb c 20\nc b 10\na a 40\n",
        "Flows\nid,Size (cells),dst,src\n1,100,0,0\n2,30,1,0\n3,15,0,1\n4,20,2,1\n5,10,1.0,2\n",
        "src,dst,size,note\n0,0,100,a\n0,1,30,b\n1,0,15,\n1,2,20,c\n2,1,10,d\n",
        ",c,a,b\n,kB,kB,kB\na,0,100,30\nb,20,15,0\nc,0,0,10\n",
        "```json\n[[100, 30, 0], [15, 0, 20], [0, 10, 0]]\n```\n",
        "# dst src size\n0 0 100\n1 0 30\n0 1 15\n2 1 20\n1 2 10\n",
    ] {
        assert_eq!(
            plain(text).map(|matrix| matrix.demand),
            Ok(demand(EXAMPLE)),
            "{text}"
        );
    }
}

#[test]
fn a_list_with_as_many_rows_as_columns_is_still_a_list() {
    let text = "id,src,dst,size\n1,0,1,5\n2,1,0,6\n3,0,1,7\n4,1,1,8\n";
    assert_eq!(plain(text).unwrap().demand, demand([[0, 12], [6, 8]]));
}

#[test]
fn labels_are_kept() {
    let text = ",\"x, \"\"y\"\"\",z\nNew York,0,1\nOslo,2,0\n";
    let labels = plain(text).unwrap().labels.unwrap();
    assert_eq!(labels.inputs, ["New York", "Oslo"]);
    assert_eq!(labels.outputs, ["x, \"y\"", "z"]);
}

#[test]
fn a_bad_file_is_refused_with_its_line_and_cause() {
    for (text, line, cause) in [
        ("", 1, "no numbers"),
        ("src,dst,size\n", 1, "no numbers"),
        ("a,1,2\n\"b,3,4\n", 2, "never closes"),
        ("# only\n\n", 1, "no numbers"),
        ("1 2 3\n4 5\n6 7 8\n", 2, "2 values where others have 3"),
        (
            "1 2\r\n4 5 6\r\n6 7 8\r\n",
            1,
            "2 values where others have 3",
        ),
        ("1 2 3\n4 5 6\n", 2, "not square"),
        ("1 2\n3 4\n5 6\n", 3, "not square"),
        ("1 2 3 4\n5 6 7 8\n", 2, "--series"),
        ("1,2\r\r3,-4\r", 3, "negative"),
        ("1,,3\n4,5,6\n7,8,9\n", 1, "empty"),
        (",1,2\n3,4,5\n6,7,8\n", 1, "empty"),
        ("x,1,2\n3,4,5\n6,7,8\n", 1, "\"x\" is not a number"),
        ("1 x\n3 4\n", 1, "\"x\" is not a number"),
        ("1 2\nNaN 4\n", 2, "\"NaN\" is not a number"),
        ("1 2\n3 inf\n", 2, "\"inf\" is not a number"),
        ("1,2\n#N/A,4\n", 2, "not a number"),
        ("1 2\n3 1000000000000001\n", 2, "--scale"),
        ("1 2\n3 1e2000000000\n", 2, "--scale"),
        ("1,234;0\n0;0\n", 1, "--decimal"),
        ("0;0\n1.234;0\n", 2, "--decimal"),
        ("1,5;0\n2.5;0\n", 2, "decimal mark"),
        ("0 1 100\n1 2 50\n2 0 70\n", 1, "--format"),
        ("0 5 100\n7 2 50\n", 2, "--format list"),
        ("src dst size\n0 1 5\n1 0\n", 3, "this row has 2"),
        ("src dst size\n0 1 5\n1 -1 4\n", 3, "not a port number"),
        ("src dst size\n0 1024 5\n", 2, "limit of 1024"),
        ("src dst size\n0 1 1e15\n0 1 1\n", 3, "add up"),
        (
            "src,dst,bytes,cells\n0,1,64,1\n",
            1,
            "two columns are named",
        ),
        ("%%MatrixMarket matrix\n2 2 1\n1 2 5\n", 1, "Matrix Market"),
        ("[[1, 2],\n [3]]", 2, "1 value where others have 2"),
        ("[[1, 2],\n [3, null]]", 2, "not a number"),
        ("[[1, 2],\n [3, 4", 2, "JSON"),
        ("[[[1]], [[2]]]", 1, "--series"),
        ("{\"a\": [[1]], \"b\": [[2]]}", 1, "not clear"),
    ] {
        let error = plain(text).expect_err(text);
        assert!(
            error.line == line && error.cause.contains(cause),
            "{text:?} gave {error}"
        );
    }
}

#[test]
fn options_and_other_numbers_settle_what_is_ambiguous() {
    let with = |text, format, decimal_mark| {
        let options = Options {
            format,
            decimal_mark,
            ..Options::default()
        };
        read(text, options).unwrap().demand
    };
    let text = "0 1 100\n1 2 50\n2 0 70\n";
    assert_eq!(
        with(text, Some(Format::List), None),
        demand([[0, 100, 0], [0, 0, 50], [70, 0, 0]])
    );
    assert_eq!(
        with(text, Some(Format::Matrix), None),
        demand([[0, 1, 100], [1, 2, 50], [2, 0, 70]])
    );
    let text = "1,234;0\n0;0";
    assert_eq!(
        with(text, None, Some(DecimalMark::Point)),
        demand([[1234, 0], [0, 0]])
    );
    assert_eq!(
        with(text, None, Some(DecimalMark::Comma)),
        demand([[2, 0], [0, 0]])
    );
    assert_eq!(
        with("1.234;0\n0;0,5", None, None),
        demand([[1234, 0], [0, 1]])
    );
    assert_eq!(with("1.234,0\n0,0", None, None), demand([[2, 0], [0, 0]]));
}

#[test]
fn scaling_is_exact_and_rounds_up() {
    assert_eq!(scaled("0.07", "100"), 7);
    assert_eq!(scaled("128", "1/64"), 2);
    assert_eq!(
        scaled("128.0000000000000000000000000000000000000000001", "1/64"),
        3
    );
    assert_eq!(scaled("1e-300", "1"), 1);
    assert_eq!(scaled("2.5e20", "1e-10/0.5"), 50_000_000_000);
    assert_eq!(scaled("999999999999999.5", "1"), Demand::MAX_ENTRY.0);
    for bad in ["0", "-1", "1/0", "x", "", "1,000", "1/2/3"] {
        assert!(bad.parse::<Scale>().is_err(), "{bad}");
    }
}

#[test]
fn a_series_has_one_matrix_a_line() {
    let series = |text| read_series(text, Options::default());
    for text in [
        "0 1 2 0\n\n0 3.5 0 0\n",
        "aa,ab,ba,bb\n0,1,2,0\n0,4,0,0\n",
        "time;aa;ab;ba;bb\n2026-01-01 10:00;0;1;2;0\n2026-01-01 10:05;0;3,5;0;0\n",
        "[0,1,2,0]\n[0,4,0,0]\n",
        "[[0,1],[2,0]]\n[[0,4],[0,0]]\n",
        "[[0,1,2,0],\n[0,4,0,0]]",
        "[[[0,1],[2,0]],[[0,4],[0,0]]]",
    ] {
        let demands: Vec<_> = series(text)
            .unwrap()
            .into_iter()
            .map(|m| m.demand)
            .collect();
        assert_eq!(
            demands,
            [demand([[0, 1], [2, 0]]), demand([[0, 4], [0, 0]])],
            "{text}"
        );
    }
    for (text, line) in [
        ("0 1 2 0\n0 1 2\n", 2),
        ("0 1 2 0\n5\n", 2),
        ("x 1 2 0\n0 1 2 0\n", 1),
        ("NaN NaN NaN NaN\n0 1 2 0\n", 1),
    ] {
        assert_eq!(series(text).expect_err(text).line, line);
    }
}

#[test]
fn the_limit_on_ports_is_exact() {
    let text = |ports| format!("{}\n", "1 ".repeat(ports)).repeat(ports);
    assert_eq!(plain(&text(1024)).unwrap().demand.ports(), 1024);
    assert!(
        plain(&text(1025))
            .unwrap_err()
            .cause
            .contains("limit of 1024")
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(5_000)
    })]

    #[test]
    fn any_text_gives_a_matrix_or_an_error_on_one_of_its_lines(
        pieces in prop::collection::vec(
            prop::sample::select(&[
                "0", "1", "2", "3", "1,5", "1e9", "-", ".", ",", ",", ";", " ", " ", "\t", "\n", "\n", "\r", "\"",
                "#", "|", "[", "]", "[[", "]]", "{", "}", ":", "a", "é", "total", "src dst size\n", "src", "dst", "\\", "x", "demand",
                "0,1,20\n", "1,0,30\n", "a,b\n", "%%MatrixMarket matrix array real symmetric\n", "\u{feff}",
            ][..]),
            0..14,
        ),
        format in prop::option::of(prop::sample::select(&[Format::Matrix, Format::List][..])),
    ) {
        let (text, options) = (pieces.concat(), Options { format, ..Options::default() });
        for error in [read(&text, options).err(), read_series(&text, options).err()].into_iter().flatten() {
            prop_assert!(error.line <= text.split(['\n', '\r']).count());
        }
    }

    /// Small numbers are the likeliest to look like labels, a size or a list.
    #[test]
    fn a_plain_square_is_never_taken_for_anything_else(
        rows in (1..5usize).prop_flat_map(|n| prop::collection::vec(prop::collection::vec(0..5u64, n), n)),
        separator in prop::sample::select(&[",", ", ", ";", "\t", " "][..]),
    ) {
        let line = |row: &Vec<u64>| row.iter().map(u64::to_string).collect::<Vec<_>>().join(separator) + "\n";
        let text: String = rows.iter().map(line).collect();
        prop_assert_eq!(plain(&text).unwrap().demand, Demand::from_rows(&rows).unwrap());
    }
}
