//! The Prometheus endpoint, on the loopback of the switch's own namespace.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::{fs, iter};

use tempfile::NamedTempFile;

use crate::harness::{Net, PATIENCE, Run, have};

const DEFAULT: &str = "127.0.0.1:9464";

fn connect(net: &Net, address: &str) -> io::Result<TcpStream> {
    let stream = net.switch_namespace().run(|| TcpStream::connect(address))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

fn scrape(net: &Net, address: &str) -> String {
    let mut curl = net.switch_namespace().command("curl");
    curl.args(["-q", "--silent", "--show-error", "--fail", "--noproxy", "*"]);
    curl.arg(format!("http://{address}/metrics")).succeed()
}

#[test]
fn promtool_accepts_the_metrics_and_they_match_the_traffic() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["curl", "promtool"])) else {
        return;
    };
    // A port below 1024 can be bound only before the privileges are dropped.
    let config = net.config("auto").runtime("metrics = 464").to_string();
    let switch = net.start(config.replace("'h1'", r#"'a"} 1 \n é'"#));
    let socket = net.host(0).raw();
    (0..3).for_each(|number| socket.send(&net.host(0).packet_to(net.host(1), 640, number)));
    switch
        .wait_for_stats(|stats| stats.count("sent") == 3 && stats.count("lateness_ns.count") == 3);

    let page = scrape(&net, "127.0.0.1:464");
    for line in [
        r#"optiq_received_packets_total{port="h0"} 3"#,
        r#"optiq_sent_bytes_total{port="a\"} 1 \\n é"} 1920"#,
        r#"optiq_voq_carried_cells_total{input="h0",output="a\"} 1 \\n é"} 30"#,
        r#"optiq_dropped_packets_total{port="h0",reason="voq_full"} 0"#,
        r#"optiq_delay_seconds_bucket{le="0.0005"} 0"#,
        r#"optiq_delay_seconds_bucket{le="0.005"} 3"#,
        "optiq_lateness_seconds_count 3",
        "optiq_transit_seconds_count 3",
        "optiq_line_wait_seconds_count 3",
    ] {
        assert!(page.lines().any(|own| own == line), "no {line} in\n{page}");
    }
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, &page).unwrap();
    let mut promtool = Command::new("promtool");
    promtool
        .args(["check", "metrics"])
        .stdin(file.reopen().unwrap())
        .succeed();

    let manual = include_str!("../../docs/monitoring.md");
    for family in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let name = family.split(' ').next().unwrap();
        assert!(
            manual.contains(&format!("`{name}`")),
            "{name} is not documented"
        );
    }
    switch.stop();
}

#[test]
fn it_is_off_unless_asked_for_and_then_on_loopback() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["ss"])) else {
        return;
    };
    let listening = || net.switch_namespace().command("ss").arg("-Hltn").succeed();
    let switch = net.start(net.config("auto"));
    assert_eq!(listening(), "");
    switch.stop();

    let config = net.config("auto").runtime("metrics = true");
    let switch = net.start(&config);
    assert!(listening().contains(DEFAULT) && listening().lines().count() == 1);
    switch.stop();

    let _taken = net
        .switch_namespace()
        .run(|| TcpListener::bind(DEFAULT))
        .unwrap();
    let refused = net.try_start(&config).err().unwrap();
    refused.expect_error(1, &[DEFAULT, "`metrics` under [runtime]"]);
}

#[test]
fn stuck_and_broken_clients_disturb_nobody() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["curl"])) else {
        return;
    };
    let switch = net.start(net.config("auto").runtime("metrics = true"));
    let endless = vec![b'x'; 20_000];
    let requests: [&[u8]; 5] = [
        b"",
        b"GET /met",
        b"GET /metrics HTTP/1.1\r\n\r\n",
        b"\0\xff",
        &endless,
    ];
    let (from, to) = (net.host(0).raw(), net.host(1).raw());
    // More than it serves at once, and none of them reads.
    let mut clients = Vec::new();
    for (request, number) in iter::repeat_n(requests, 40).flatten().zip(0..) {
        let mut client = connect(&net, DEFAULT).unwrap();
        let _ = client.write_all(request);
        clients.push(client);
        let packet = net.host(0).packet_to(net.host(1), 60, number);
        from.send(&packet);
        assert_eq!(to.receive(), packet);
    }
    switch.wait_for_stats(|stats| stats.count("sent") == 200);
    assert!(scrape(&net, DEFAULT).contains("optiq_sent_packets_total{port=\"h1\"} 200\n"));
    assert_eq!(
        clients[0].read(&mut [0]).unwrap(),
        0,
        "the oldest is hung up on"
    );
    assert_eq!(switch.stop().dropped(), 0);
}
