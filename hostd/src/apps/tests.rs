use dumbnet_stack::time::{Instant, earliest};

use super::ping::Pinger;
use super::*;
use crate::embedded::tests::{Cable, Pair, SERVER, ms};
use crate::operator::{Iperf, IperfReport, Ping, PingReport};

fn finish_ping(pair: &mut Pair, mut pinger: Pinger) -> PingReport {
    loop {
        if let Some(report) = pinger.poll(pair.now, &mut pair.hosts[0]) {
            pinger.close(&mut pair.hosts[0]);
            return report;
        }
        pair.turn(pinger.deadline());
    }
}

#[test]
fn a_series_of_echoes_keeps_its_interval_through_a_cut() {
    for (to, size) in [(SERVER, 0), (SERVER, 3000), ("fd00::a00:2".parse().unwrap(), 3000)] {
        let cut = Instant::ZERO + ms(100)..Instant::ZERO + ms(300);
        let mut pair = Pair::new(Cable { delay: ms(5), cut, ..Cable::default() });
        let ping = Ping { count: 5, interval_ms: 100.0, size, ..Ping::new(to) };
        let pinger = Pinger::series(&ping, pair.now, &mut pair.hosts[0]).unwrap();
        let rtts: Vec<_> =
            finish_ping(&mut pair, pinger).rtts_ms.iter().map(|rtt| rtt.map(f64::floor)).collect();
        assert_eq!(rtts, [Some(10.0), None, None, Some(10.0), Some(10.0)]);
        assert_eq!(pair.open_sockets(), 0);
    }
}

#[test]
fn a_sweep_reports_in_order_and_silent_hosts_do_not_each_cost_a_timeout() {
    let mut pair = Pair::new(Cable::default());
    let to: Vec<IpAddr> = (2..66).rev().map(|n| [10, 0, 0, n].into()).collect();
    let pinger = Pinger::sweep(to, 1000.0, pair.now, &mut pair.hosts[0]).unwrap();
    let report = finish_ping(&mut pair, pinger);
    assert_eq!((report.sent, report.received, report.rtts_ms[63].is_some()), (64, 1, true));
    assert!(pair.now < Instant::ZERO + ms(2000));
}

#[test]
fn impossible_requests_are_refused_with_the_range() {
    let mut pair = Pair::new(Cable::default());
    let ping = Ping { interval_ms: f64::NAN, ..Ping::new(SERVER) };
    let error = Pinger::series(&ping, pair.now, &mut pair.hosts[0]).unwrap_err();
    assert_eq!(error.to_string(), "interval_ms must be from 0 to 86400000, not NaN");
    let error =
        iperf::Client::new(&Iperf { parallel: 129, ..Iperf::new(SERVER) }, pair.now, &mut pair.hosts[0])
            .unwrap_err();
    assert_eq!(error.to_string(), "parallel must be from 1 to 128, not 129");
    assert_eq!(pair.open_sockets(), 0);
}

/// Runs a test to its end, or abandons it without a word at `vanish_at`.
fn run_iperf(
    pair: &mut Pair,
    server: &mut iperf::Server,
    test: &Iperf,
    vanish_at: Option<Instant>,
) -> IperfReport {
    let mut client = iperf::Client::new(test, pair.now, &mut pair.hosts[0]).unwrap();
    while vanish_at.is_none_or(|time| pair.now < time) {
        server.poll(pair.now, &mut pair.hosts[1]);
        if let Some(report) = client.poll(pair.now, &mut pair.hosts[0]).unwrap() {
            client.close(&mut pair.hosts[0]);
            return report;
        }
        pair.turn(earliest([client.deadline(), server.deadline()]));
    }
    IperfReport::default()
}

#[test]
fn iperf_measures_the_cable_in_every_mode_back_to_back() {
    let mut pair = Pair::new(Cable { megabits: 20, queue: ms(20), ..Cable::default() });
    let mut server = iperf::Server::new(Iperf::DEFAULT_PORT, &mut pair.hosts[1]).unwrap();
    for (udp, reverse, parallel) in [false, true]
        .into_iter()
        .flat_map(|udp| [(udp, false, 1), (udp, true, 1), (udp, false, 4), (udp, true, 4)])
    {
        let test = Iperf {
            seconds: 1.5,
            udp,
            reverse,
            parallel,
            bits_per_second: udp.then_some(4_000_000),
            ..Iperf::new(SERVER)
        };
        let report = run_iperf(&mut pair, &mut server, &test, None);
        let expected = if udp { 4e6 * parallel as f64 } else { 20e6 * 1460.0 / 1500.0 };
        assert!(
            (report.bits_per_second / expected - 1.0).abs() < 0.03 && report.lost == 0,
            "{test:?}: {report:?}"
        );
    }
    pair.turn(None);
    while !server.is_idle() {
        server.poll(pair.now, &mut pair.hosts[1]);
        pair.turn(None);
    }
    pair.settle();
    assert_eq!(pair.open_sockets(), 0);
}

#[test]
fn streams_that_fill_a_long_queue_for_each_other_still_fill_the_cable() {
    for parallel in [8, 32] {
        let mut pair = Pair::new(Cable { megabits: 5, queue: ms(240), ..Cable::default() });
        let mut server = iperf::Server::new(Iperf::DEFAULT_PORT, &mut pair.hosts[1]).unwrap();
        let test = Iperf { seconds: 10.0, parallel, ..Iperf::new(SERVER) };
        let report = run_iperf(&mut pair, &mut server, &test, None);
        assert!(report.bits_per_second > 4e6, "{parallel} streams: {report:?}");
    }
}

#[test]
fn iperf_counts_lost_datagrams() {
    let mut pair = Pair::new(Cable { loss: 0.1, ..Cable::default() });
    let mut server = iperf::Server::new(Iperf::DEFAULT_PORT, &mut pair.hosts[1]).unwrap();
    let test = Iperf { udp: true, parallel: 8, length: Some(200), seconds: 1.0, ..Iperf::new(SERVER) };
    let report = run_iperf(&mut pair, &mut server, &test, None);
    assert!((0.08..0.12).contains(&(report.lost as f64 / report.packets as f64)), "{report:?}");
    assert_eq!(report.bytes, (report.packets - report.lost) * 200);
}

#[test]
fn a_client_that_vanishes_neither_blocks_the_next_nor_stays() {
    let mut pair = Pair::new(Cable::default());
    let mut server = iperf::Server::new(Iperf::DEFAULT_PORT, &mut pair.hosts[1]).unwrap();
    let test = Iperf { seconds: 0.2, ..Iperf::new(SERVER) };
    run_iperf(&mut pair, &mut server, &test, Some(Instant::ZERO + ms(50)));
    assert!(run_iperf(&mut pair, &mut server, &test, None).bits_per_second > 50e6);
    while !server.is_idle() {
        pair.turn(server.deadline());
        server.poll(pair.now, &mut pair.hosts[1]);
    }
    assert!(pair.now < Instant::ZERO + ms(32_000));
}
