//! Where a heading or a label is there, it decides. What cannot be understood is refused.

use optiq_files::matrix::{Format, Options, Placement};

use crate::{flows, input, read};

#[track_caller]
fn assert_reads(file: impl AsRef<[u8]>, expected: &str) {
    let found = read(&file, Options::default()).map(|matrix| flows(&matrix));
    assert_eq!(
        found.as_deref(),
        Ok(expected),
        "{}",
        String::from_utf8_lossy(file.as_ref())
    );
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, format: Option<Format>, cause: &str) {
    let found = read(
        &file,
        Options {
            format,
            ..Options::default()
        },
    )
    .map(|matrix| flows(&matrix));
    let is_named = found
        .as_ref()
        .is_err_and(|error| error.cause.contains(cause));
    assert!(
        is_named,
        "{}gave {found:?}",
        String::from_utf8_lossy(file.as_ref())
    );
}

#[test]
fn the_sample_files_give_their_values() {
    for (name, expected) in [
        ("heading-joined-words.csv", "1>0:600 2>0:450 2>1:35 3>0:80"),
        ("heading-flow-size.csv", "0>1:500 1>2:600 2>3:700 3>0:800"),
        ("symmetric.mtx", "0>1:50 1>0:50 1>2:70 2>1:70"),
        ("titled-names.txt", "ra>rb:500 ra>rc:20 rb>rc:70 rc>ra:90"),
        (
            "hex-names.txt",
            "a1f0>b2e1:500 a1f0>20417733:20 b2e1>20417733:70 20417733>a1f0:90",
        ),
    ] {
        assert_reads(input(name), expected);
    }
    for (file, cause) in [
        (input("heading-time-first.csv"), "no column `size`"),
        (input("heading-time-last.csv"), "no column `size`"),
        (input("matlab-display.txt"), "is a factor"),
        (input("flows.htsim"), "for a list of flows"),
        (
            input("flows.htsim").repeat(300),
            "1500 rows and 4 columns; for a list of flows",
        ),
        (input("demands.xml"), "this file is XML"),
        (b"\x93NUMPY\x01\0v\0{'descr': '<i8'".to_vec(), "NumPy"),
        (b"\x1f\x8b\x08\0\0\0\0\0".to_vec(), "gzip"),
        (input("cooked.pcap"), "a capture"),
    ] {
        assert_refused(file, None, cause);
    }
}

const FLOWS: [[u64; 4]; 6] = [
    [0, 1, 500, 1],
    [0, 2, 60, 0],
    [1, 2, 7, 3],
    [2, 0, 800, 2],
    [3, 1, 90, 4],
    [3, 2, 10, 5],
];

/// The named columns of `FLOWS` in every order, with every separator and number of rows, each with
/// the flows that it holds.
fn lists(names: &[(&str, usize)]) -> Vec<(String, String)> {
    let mut orders = vec![vec![]];
    for &name in names {
        let inserted = |order: Vec<_>| {
            (0..=order.len()).map(move |at| [&order[..at], &[name], &order[at..]].concat())
        };
        orders = orders.into_iter().flat_map(inserted).collect();
    }
    let has_spaces = names.iter().any(|(name, _)| name.contains(' '));
    let mut lists = Vec::new();
    for separator in [",", ";", "\t", " "]
        .into_iter()
        .filter(|&it| it != " " || !has_spaces)
    {
        for (order, height) in orders
            .iter()
            .flat_map(|order| (1..=FLOWS.len()).map(move |height| (order, height)))
        {
            let line = |cell: &dyn Fn(&(&str, usize)) -> String| {
                order.iter().map(cell).collect::<Vec<_>>().join(separator) + "\n"
            };
            let rows = FLOWS[..height].iter();
            let body: String = rows
                .clone()
                .map(|row| line(&|&(_, at)| row[at].to_string()))
                .collect();
            let expected: Vec<_> = rows
                .map(|[from, to, size, _]| format!("{from}>{to}:{size}"))
                .collect();
            lists.push((
                line(&|(name, _)| name.to_string()) + &body,
                expected.join(" "),
            ));
        }
    }
    lists
}

#[test]
fn a_heading_decides_in_any_order_and_shape() {
    for [from, to, size, other] in [
        ["src", "dst", "flow_size", "start_time"],
        ["srcrack", "dstrack", "nbytes", "hop_count"],
        ["SourceHost", "DestHost", "TotalBytes", "flow_id"],
        ["port_in", "port_out", "packets", "time_in"],
        ["From node", "To node", "Size (kB)", "traffic class"],
        ["tx_port", "rx_port", "Gbps", "in_time"],
        ["i", "j", "bytes", "packets"],
    ] {
        let names = [(from, 0), (to, 1), (size, 2), (other, 3)];
        for (text, expected) in lists(&names).into_iter().chain(lists(&names[..3])) {
            assert_reads(&text, &expected);
            assert_reads(format!("Run 7\n\n{text}"), &expected);
        }
    }
    for (text, expected) in lists(&[("src", 0), ("dst", 1), ("size", 2), ("time", 3)]) {
        assert_reads(format!("# {text}"), &expected);
    }
}

#[test]
fn no_other_column_is_taken_for_the_size() {
    for other in [
        "time",
        "ts",
        "latency",
        "hop_count",
        "flow",
        "id",
        "window_size",
        "traffic_class",
        "2024",
    ] {
        for (text, _) in lists(&[("src", 0), ("dst", 1), (other, 3)]) {
            if !text.starts_with("2024") {
                assert_refused(&text, None, "no column `size`");
                assert_refused(&text, Some(Format::List), "no column `size`");
            }
        }
    }
    assert_refused("src,dst\n0,1\n1,0\n", None, "no column `size`");
    assert_refused(
        r#"[{"src": 0, "dst": 1, "time": 5}]"#,
        None,
        "no column `size`",
    );
    assert_refused(
        "ziel,quelle,menge\n0,1,5\n1,2,6\n2,0,7\n0,2,8\n",
        None,
        "not understood",
    );
    assert_refused(
        "bytes,a,b\n1,0,1\n2,1,0\n",
        Some(Format::List),
        "not understood",
    );
}

#[test]
fn other_headings_decide_too() {
    for (text, expected) in [
        (
            "dst,src,size,note\n0,1,5,\n1,2,6,\n2,0,7,x\n0,2,8,\n",
            "0>2:7 1>0:5 2>0:8 2>1:6",
        ),
        ("dst src size\n0,1,5\n1,2,6\n2,0,7\n", "0>2:7 1>0:5 2>1:6"),
        ("src,dst,size\na,b,5\nsrc,dst,size\nb,a,6\n", "a>b:5 b>a:6"),
        (
            r#"{"columns": ["dst","src","size"], "index": [0,1,2], "data": [[0,1,5],[1,2,6],[2,0,7]]}"#,
            "0>2:7 1>0:5 2>1:6",
        ),
        ("dst\\src,a,b\na,0,5\nb,7,0\n", "a>b:7 b>a:5"),
        ("src a b\ndst\na 0 5\nb 7 0\n", "a>b:7 b>a:5"),
        ("dst a b\nsrc\na 0 5\nb 7 0\n", "a>b:5 b>a:7"),
        (",in0,in1\nout0,0,5\nout1,7,0\n", "in0>out1:7 in1>out0:5"),
        ("src,2,5\n3,0,5\n9,7,0\nTotal,7,5\n", "3>5:5 9>2:7"),
        (
            "# made by hand\n%%MatrixMarket\u{a0}matrix coordinate real general\n2 2 1\n1 2 5\n",
            "0>1:5",
        ),
        ("src,2,5\n3,0,5\n9,7,0\n", "3>5:5 9>2:7"),
        (
            "%%MatrixMarket matrix array real general\n2 2\n1\n2\n3\n4.0\n",
            "0>0:1 0>1:3 1>0:2 1>1:4",
        ),
        (
            "%%MatrixMarket matrix array integer symmetric\n2 2\n1\n2\n4\n",
            "0>0:1 0>1:2 1>0:2 1>1:4",
        ),
        (
            "%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 5\n3 3 1e1\n",
            "0>1:5 2>2:10",
        ),
    ] {
        assert_reads(text, expected);
    }
}

#[test]
fn prose_and_the_names_of_ports_are_no_heading() {
    for (text, expected) in [
        (
            "# source x destination\n0 5 0\n0 0 0\n7 0 0\n",
            "0>1:5 2>0:7",
        ),
        ("u,v,w\n0,9,0\n0,0,0\n5,0,0\n", "u>v:9 w>u:5"),
        ("Rack traffic matrix\nra rb 5\n", "ra>rb:5"),
        ("# input output\n0 5\n7 0\n", "0>1:5 1>0:7"),
        ("Source by destination\nsrc,dst,w\n0,1,5\n", "0>1:5"),
        (
            "# rows: source, columns: destination\na,0,5,0\nb,0,0,0\nc,7,0,0\n",
            "a>b:5 c>a:7",
        ),
        ("0 1 2\n0 0 0 5\n1 0 0 0\n2 2 0 0\n", "0>2:5 2>0:2"),
        ("# src -> dst\n0 5 0\n0 0 0\n7 0 0\n", "0>1:5 2>0:7"),
        (
            "from a to b\n0 5 0 0\n0 0 0 0\n7 0 0 0\n0 0 0 0\n",
            "from>a:5 to>from:7",
        ),
        (
            ",ingress,egress\ningress,0,5\negress,7,0\n",
            "ingress>egress:5 egress>ingress:7",
        ),
        ("from,to a,to b\na,0,5\nb,7,0\n", "a>to b:5 b>to a:7"),
        ("input,out0,out1\n0,0,5\n1,7,0\n", "0>out1:5 1>out0:7"),
    ] {
        assert_reads(text, expected);
    }
}

#[test]
fn what_cannot_be_understood_is_named() {
    for (text, cause) in [
        ("a,b,name\n0,5,a\n7,0,b\n", "in column 3, \"a\""),
        ("0,a,5\n7,b,0\n", "in column 2, \"a\""),
        (
            ",a,b,remark\na,0,5,\nb,7,0,busy day\n",
            "in column 4, \"busy day\"",
        ),
        ("s,d,bytes\n0,1,5\n0,2,6\n1,0,4\n", "not understood"),
        (
            "Rack demand 2026\nra rb 5\nrb ra 7\n",
            "start a title with #",
        ),
        ("src,0,1,2\n1,0,5,0\n3,7,0,0\n", "2 rows and 3 columns"),
        (
            "s;d;bytes;t\n0;1;5;1\n1;0;2;2\n1;2;3;3\n2;0;9;4\n",
            "not understood",
        ),
        ("a,b,c\n0,1,50\n1,0,60\n", "ambiguous"),
        ("x 10^3\n0 5\n7 0\n", "is a factor"),
        ("×1000,\n0,5\n7,0\n", "is a factor"),
        ("ra rb\nrb rc 70\nrc ra 90\n", "this row has 2"),
        ("a 1 2\nb x 4\n", "\"x\" is not a number"),
        (
            "0 3 9000 100\n1 2 400 1500\n2 0 25000 3000\n3 1 1200 8000\n",
            "ambiguous",
        ),
        ("0 3 9000 100\n1 2 400 1500\n2 0 25000 3000\n", "ambiguous"),
        (
            "%%MatrixMarket matrix coordinate integer general\n3 3 2\n1 2 5\n",
            "save all",
        ),
        (
            "%%MatrixMarket matrix array integer general\n99999999999 99999999999\n1\n",
            "save all",
        ),
        (
            "%%MatrixMarket matrix coordinate integer general\n9999 9999 1\n1 2 5\n",
            "limit of 1024",
        ),
    ] {
        assert_refused(text, None, cause);
    }
}

/// The flows by the ports of a switch with these names, and the warnings.
fn placed(file: impl AsRef<[u8]>, names: &str) -> Result<(String, String), String> {
    let matrix = read(file, Options::default()).unwrap();
    let placement = Placement::new(&matrix, &names.split(' ').collect::<Vec<_>>())?;
    let mut flows: Vec<String> = Vec::new();
    for entry in matrix.demand.entries() {
        let circuit = placement.circuit(entry.circuit);
        flows.push(format!(
            "{}>{}:{}",
            circuit.input, circuit.output, entry.cells.0
        ));
    }
    flows.sort();
    Ok((flows.join(" "), placement.warnings.concat()))
}

#[test]
fn labels_choose_the_ports_of_a_switch() {
    let text = |text: &str| text.as_bytes().to_vec();
    for (file, names, expected, warning) in [
        (input("named-list.csv"), "h0 h1 h2", "1>2:100 2>0:900", ""),
        (
            input("pivot-offset.csv"),
            "0 1 2 3",
            "1>0:40 1>2:700 2>1:90 3>0:500 3>2:20",
            "",
        ),
        (text(",b,a\nb,0,5\na,7,0\n"), "a b", "0>1:7 1>0:5", ""),
        (text("c,a\n0,5\n7,0\n"), "a b c", "0>2:7 2>0:5", "idle"),
        (
            text(r#"{"labels": ["b", "a"], "matrix": [[0,5],[7,0]]}"#),
            "a b",
            "0>1:7 1>0:5",
            "",
        ),
        (text(",1,0\n1,0,5\n0,7,0\n"), "a b", "0>1:7 1>0:5", ""),
        (text(",1,2\n1,0,5\n2,7,0\n"), "0 1", "0>1:5 1>0:7", ""),
        (text(",1,2\n1,0,5\n2,7,0\n"), "0 1 2", "1>2:5 2>1:7", "idle"),
        (text(",1,2\n1,0,5\n2,7,0\n"), "2 1", "0>1:7 1>0:5", ""),
        (
            text(",x,y\nx,0,5\ny,7,0\n"),
            "0 1",
            "0>1:5 1>0:7",
            "in order",
        ),
        (
            text(",y,z\nx,5,0\ny,0,7\n"),
            "0 1 2",
            "0>1:5 1>2:7",
            "in order",
        ),
    ] {
        let (found, warnings) = placed(file, names).unwrap();
        assert_eq!(found, expected);
        assert!(
            warnings.contains(warning) && warnings.is_empty() == warning.is_empty(),
            "{warnings}"
        );
    }
}

#[test]
fn each_cure_for_a_label_works() {
    for (text, names, cure, cured, cured_names) in [
        ("b,x,5\n", "a b", "use the ports' names", "b,a,5\n", "a b"),
        (
            "y,x,5\n",
            "a b",
            "or their numbers",
            "src,dst,size\n1,0,5\n",
            "a b",
        ),
        (
            ",1,7\n1,0,5\n7,0,0\n",
            "0 1",
            "from 0 to 1",
            ",1,0\n1,0,5\n0,0,0\n",
            "0 1",
        ),
        (
            "a,0,0\na,5,0\n",
            "a b",
            "one row and one column",
            "a,0,0\nb,5,0\n",
            "a b",
        ),
        ("0,0\n5,0\n", "0", "give the switch 2", "0,0\n5,0\n", "0 1"),
        (
            "b,a,5\n",
            "0 1",
            "give each [[port]] its `name`",
            "b,a,5\n",
            "a b",
        ),
    ] {
        let message = placed(text, names).map_or_else(|error| error, |(_, warnings)| warnings);
        assert!(message.contains(cure), "{message}");
        assert_eq!(
            placed(cured, cured_names),
            Ok(("1>0:5".into(), String::new()))
        );
    }
}
