//! Each cure that the matrix reader gives is followed, and must give the demand that was meant.

use optiq_files::matrix::{self, DecimalMark, Format, Options};

use crate::{flows, input};

/// As `optiq schedule` with these flags.
fn read(text: &str, flags: &str) -> Result<String, String> {
    let value = |flag: &str| flags.split(' ').skip_while(|&word| word != flag).nth(1);
    let options = Options {
        scale: value("--scale").unwrap_or("1").parse()?,
        format: value("--format").map(|name| {
            if name == "list" {
                Format::List
            } else {
                Format::Matrix
            }
        }),
        decimal_mark: value("--decimal").map(|name| {
            if name == "comma" {
                DecimalMark::Comma
            } else {
                DecimalMark::Point
            }
        }),
    };
    let matrices = match flags.contains("--series") {
        true => matrix::read_series(text, options),
        false => matrix::read(text, options).map(|matrix| vec![matrix]),
    };
    let flows: Vec<String> = matrices
        .map_err(|error| error.cause)?
        .iter()
        .map(flows)
        .collect();
    Ok(flows.join(" / "))
}

#[track_caller]
fn assert_cured((text, flags): (&str, &str), cure: &str, cured: (&str, &str), expected: &str) {
    let refusal = read(text, flags);
    assert!(
        refusal.as_ref().is_err_and(|cause| cause.contains(cure)),
        "{text:.200} gave {refusal:?}"
    );
    assert_eq!(read(cured.0, cured.1).as_deref(), Ok(expected), "{cure}");
}

#[test]
fn each_flag_that_is_advised_works() {
    let wide = format!("0 5{}\n", " 0".repeat(33 * 33 - 2));
    for (text, flags, expected) in [
        ("0 5 100\n7 2 50\n", "--format list", "0>5:100 7>2:50"),
        (
            "[[0, 5, 100], [7, 2, 50]]",
            "--format list",
            "0>5:100 7>2:50",
        ),
        (
            "0 1 10\n1 2 50\n2 0 70\n",
            "--format list",
            "0>1:10 1>2:50 2>0:70",
        ),
        (
            "0 1 10\n1 0 50\n2 0 70\n",
            "--format matrix",
            "0>1:1 0>2:10 1>0:1 1>2:50 2>0:2 2>2:70",
        ),
        ("in,out\n0,5\n7,0\n", "--format matrix", "in>out:5 out>in:7"),
        ("0 5 7 0\n0 6 0 0\n", "--series", "0>1:5 1>0:7 / 0>1:6"),
        (&wide, "--series", "0>1:5"),
        ("[0, 5, 7, 0]", "--series", "0>1:5 1>0:7"),
        ("[[[0, 5], [7, 0]]]", "--series", "0>1:5 1>0:7"),
        (
            "[[0, 5], [7, 0]]\n[[0, 6], [0, 0]]",
            "--series",
            "0>1:5 1>0:7 / 0>1:6",
        ),
        ("0;1,500\n0;0\n", "--decimal point", "0>1:1500"),
        ("0;1,500\n0;0\n", "--decimal comma", "0>1:2"),
        ("0 5e15\n0 0\n", "--scale 1e-15", "0>1:5"),
    ] {
        let cure = flags.trim_end_matches(" 1e-15");
        assert_cured((text, ""), cure, (text, flags), expected);
    }
    let list = "src,dst,size,time\n0,1,5,9\n";
    assert_cured(
        (list, "--series"),
        "leave out --series",
        (list, ""),
        "0>1:5",
    );

    let display = String::from_utf8(input("matlab-display.txt")).unwrap();
    let cured = (&display.replace("1.0e+03 *", "")[..], "--scale 1.0e+03");
    let expected = "0>1:1200 0>2:300 1>0:150 1>2:2000 2>0:4500 2>1:100";
    assert_cured(
        (&display, ""),
        "remove this line and give the factor to --scale",
        cured,
        expected,
    );

    let flows = String::from_utf8(input("flows.htsim")).unwrap();
    for (copies, flags) in [(1, ""), (300, ""), (1, "--format list")] {
        let (text, heading) = (flows.repeat(copies), "src,dst,size,time");
        let sizes = [
            ("0>2", 700),
            ("0>3", 9000),
            ("1>2", 400),
            ("2>0", 25000),
            ("3>1", 1200),
        ];
        let expected = sizes.map(|(pair, size)| format!("{pair}:{}", size * copies));
        assert_cured(
            (&text, flags),
            heading,
            (&format!("{heading}\n{text}"), flags),
            &expected.join(" "),
        );
    }
}

#[test]
fn each_change_that_is_advised_works() {
    const GRID: &str = "0,5\n7,0\n";
    const LIST: &str = "src,dst,size\n0,1,5\n1,0,7\n";
    const JSON: &str = "[[0, 5], [7, 0]]";
    const MARKET: &str = "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 5\n2 1 7\n";
    let too_long = format!("src,dst,size\n{}", "0,1,0\n".repeat(1 << 21));
    let too_wide: String = (0..1025).map(|port| format!("a,p{port},1\n")).collect();
    for (text, cure, cured) in [
        ("", "give a row of numbers", GRID),
        ("0 5\n7\n", "with 0 for no demand", GRID),
        (",5\n7,0\n", "write 0 for no demand", GRID),
        ("0,5\n7,0\n0,0\n", "one row for each input", GRID),
        ("0,NaN\n7,0\n", "write digits alone", GRID),
        ("0,-5\n7,0\n", "write 0 or more", GRID),
        ("0;5,0\n7.0;0\n", "use one throughout", "0;5,0\n7,0;0\n"),
        ("0,\"5\n7,0\n", "close it", "0,\"5\"\n7,0\n"),
        ("0,5,ok\n7,0,busy\n", "remove remarks", GRID),
        ("<?xml version=\"1.0\"?>", "save its table as CSV", LIST),
        (&too_long, "add up its rows", LIST),
        (&too_wide, "use fewer", LIST),
        ("src,dst,foo\n0,1,5\n1,0,7\n", "give that name to", LIST),
        ("src,dst\n0,1\n1,0\n", "add one", LIST),
        (
            "src,dst,size,bytes\n0,1,5,9\n1,0,7,9\n",
            "rename or remove",
            "src,dst,size,old\n0,1,5,9\n1,0,7,9\n",
        ),
        (
            "src,dst,size\n0,1,5\n1,0,7\nend\n",
            "start the line with #",
            "src,dst,size\n0,1,5\n1,0,7\n#end\n",
        ),
        ("src,dst,size\n0,1,5\n1,0\n", "one for each column", LIST),
        (
            "src,dst,size\n0,1,5\n1,x,7\n",
            "number the ports from 0",
            LIST,
        ),
        (
            "b,a,c\n1,0,5\n0,1,7\n0,0,0\n1,1,0\n",
            "call the columns src, dst and size",
            "dst,src,size\n1,0,5\n0,1,7\n0,0,0\n1,1,0\n",
        ),
        (
            "My first run\n0 1 5\n1 0 7\n0 0 0\n1 1 0\n",
            "start a title with #",
            "#My first run\n0 1 5\n1 0 7\n0 0 0\n1 1 0\n",
        ),
        ("[[0, 5], [7, 0", "write a matrix as", JSON),
        ("[0, 5]", "write [[0, 1], [2, 0]]", JSON),
        ("[[0, 5], []]", "a number for each output", JSON),
        (
            r#"{"a": [[0, 5], [7, 0]], "b": [[1]]}"#,
            "one key \"matrix\"",
            r#"{"matrix": [[0, 5], [7, 0]], "b": [[1]]}"#,
        ),
        (
            r#"{"labels": [0], "matrix": [[0, 5], [7, 0]]}"#,
            "one for each of its 2 ports",
            r#"{"labels": [0, 1], "matrix": [[0, 5], [7, 0]]}"#,
        ),
        (
            &MARKET.replace("real", "pattern"),
            "integer or real",
            MARKET,
        ),
        (&MARKET.replace("2 1 7\n", ""), "save all", MARKET),
        (&MARKET.replace("2 1 7", "1 0 7"), "from 1 to 2", MARKET),
        (
            "to,0,1\n0,0,5\n1,7,0\n",
            "src\\dst there",
            "src\\dst,0,1\n0,0,5\n1,7,0\n",
        ),
        (
            "dst,0,1\n0,0,7\n1,5,0\n",
            "or dst\\src",
            "dst\\src,0,1\n0,0,7\n1,5,0\n",
        ),
    ] {
        assert_cured((text, ""), cure, (cured, ""), "0>1:5 1>0:7");
    }
    for (text, cure, cured) in [
        (
            "0,5,a\n7,0,ä\n",
            "move labels to the first column",
            "a,0,5\nä,7,0\n",
        ),
        (
            "src,dst,size\na,ä,5\nä,,7\n",
            "name the port",
            "src,dst,size\na,ä,5\nä,a,7\n",
        ),
        (
            "src,dst,size\na,0,5\n0,0,7\n",
            "name them all",
            "src,dst,size\na,ä,5\nä,a,7\n",
        ),
        (
            "a,\u{fffd},5\n\u{fffd},a,7\n",
            "save the file as UTF-8",
            "a,ä,5\nä,a,7\n",
        ),
        (
            "a,ä,5\nä,a\nä,a,0\n",
            "give a source, a destination and a size",
            "a,ä,5\nä,a,7\nä,a,0\n",
        ),
    ] {
        assert_cured((text, ""), cure, (cured, ""), "a>ä:5 ä>a:7");
    }
    for (text, cure) in [
        ("0 5 7\n0 6 0\n", "N × N values"),
        ("0 5 7 0\n6\n", "give all the same size"),
        (&"0\n".repeat((1 << 20) + 1), "split the file"),
    ] {
        assert_cured(
            (text, "--series"),
            cure,
            ("0 5 7 0\n0 6 0 0\n", "--series"),
            "0>1:5 1>0:7 / 0>1:6",
        );
    }
}
