//! What happens around a switch that runs for days: its terminal closes, and its log is rotated.

use std::fs::{self, File};

use crate::harness::{Net, Signal, wait_until};

fn pass_a_packet(net: &Net, len: usize) {
    let (from, to) = (net.host(0).raw(), net.host(1).raw());
    let packet = net.host(0).packet_to(net.host(1), len, 0);
    from.send(&packet);
    assert_eq!(to.receive(), packet);
}

#[test]
fn a_hangup_stops_the_switch_in_good_order() {
    let Some(net) = Net::quiet(2) else { return };
    // The tests themselves may be running under `nohup`.
    let wrapper = ["env", "--default-signal=HUP"];
    let switch = net
        .try_start_under(&wrapper, net.config("af_packet"))
        .unwrap();
    pass_a_packet(&net, 60);
    let socket = switch.socket();
    let outcome = switch.stop_with(Signal::HUP);
    assert_eq!((outcome.count("sent"), outcome.log().len()), (1, 1));
    assert!(!socket.exists());
}

#[test]
fn under_nohup_a_hangup_changes_nothing() {
    let Some(net) = Net::quiet(2) else { return };
    let switch = net
        .try_start_under(&["nohup"], net.config("af_packet"))
        .unwrap();
    switch.signal(Signal::HUP);
    // A switch that took the signal would have stopped receiving by its second reply.
    switch.stats();
    switch.stats();
    pass_a_packet(&net, 60);
    assert_eq!(switch.stop().count("sent"), 1);
}

#[test]
fn a_log_that_is_copied_and_truncated_starts_again() {
    let Some(net) = Net::quiet(2) else { return };
    let switch = net.start(net.config("af_packet"));
    let log = switch.socket().with_file_name("log.csv");
    let text = || fs::read_to_string(&log).unwrap();
    for len in [100, 200] {
        pass_a_packet(&net, len);
        wait_until("the row", || text().contains(&format!(",0,1,{len},")));
        assert!(text().starts_with("id,received_ns,") && text().lines().count() == 2);
        File::create(&log).unwrap();
    }
    pass_a_packet(&net, 300);
    let outcome = switch.stop();
    assert_eq!(
        Vec::from_iter(outcome.log().iter().map(|row| row.bytes)),
        [300]
    );
    assert_eq!(outcome.count("log.rows"), 3);
}
