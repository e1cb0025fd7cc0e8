use alloc::vec;

use super::*;
use crate::wire::{Alarm, EtherType, Mac, Port, SwitchId};

fn shaper(settings: &str) -> Shaper {
    Shaper::new(settings.parse().unwrap(), 1)
}

fn at(micros: u64) -> Instant {
    Instant::from_nanos(micros * 1000)
}

/// A frame of 1,250 bytes, which is 10,000 bits, that ends with `serial`.
fn frame(class: u8, serial: u8) -> Vec<u8> {
    let priority = Some(Priority { class, congested: false });
    let mut frame = Vec::new();
    Header { destination: Mac::BROADCAST, source: Mac::default(), priority, ethertype: EtherType::TAGS }
        .emit(&mut frame);
    frame.resize(1250, serial);
    frame
}

fn priority(frame: &[u8]) -> Priority {
    Header::parse(frame).unwrap().0.priority.unwrap()
}

/// Wakes at each deadline until the cable is empty.
fn arrivals(shaper: &mut Shaper) -> Vec<(Instant, Vec<u8>)> {
    let mut arrived = Vec::new();
    while let Some(now) = shaper.deadline() {
        shaper.release(now, |frame| arrived.push((now, frame.to_vec())));
    }
    arrived
}

#[test]
fn frames_arrive_after_their_sending_time_and_the_delay() {
    let mut cable = shaper("bw=10,delay=5ms");
    (0..3).for_each(|serial| cable.enqueue(at(100), &[&frame(0, serial)]).unwrap());
    assert_eq!(
        arrivals(&mut cable),
        [(at(6100), frame(0, 0)), (at(7100), frame(0, 1)), (at(8100), frame(0, 2))]
    );
}

#[test]
fn a_driver_that_wakes_late_loses_none_of_the_rate() {
    for (settings, expected) in [("bw=1000", 10_000), ("bw=7", 70), ("bw=333.3", 3333)] {
        let mut cable = shaper(settings);
        let mut delivered = 0;
        for now in (0..=100_000).step_by(2500).map(at) {
            cable.release(now, |_| delivered += 1);
            while cable.enqueue(now, &[&frame(0, 0)]).is_ok() {}
        }
        assert_eq!(delivered, expected, "{settings}");
    }
}

#[test]
fn an_idle_cable_saves_up_no_burst() {
    let mut cable = shaper("bw=10");
    (0..2).for_each(|_| cable.enqueue(at(9_000_000), &[&frame(0, 0)]).unwrap());
    assert_eq!(arrivals(&mut cable)[1].0, at(9_002_000));
}

#[test]
fn a_full_queue_drops_its_own_class_only() {
    let mut cable = shaper("bw=10,max_queue_size=4");
    let taken = (0..10).filter(|_| cable.enqueue(at(0), &[&frame(0, 0)]).is_ok()).count();
    assert_eq!(taken, 5, "one is being sent and four wait");
    assert_eq!(cable.enqueue(at(0), &[&frame(0, 0)]), Err(Refusal::QueueFull));
    assert_eq!(cable.enqueue(at(0), &[&frame(7, 0)]), Ok(()));
}

#[test]
fn higher_priorities_go_first_and_background_last() {
    let mut cable = shaper("bw=10");
    [0, 1, 0, 5, 7].into_iter().for_each(|class| cable.enqueue(at(0), &[&frame(class, 0)]).unwrap());
    let classes: Vec<_> = arrivals(&mut cable).iter().map(|(_, frame)| priority(frame).class).collect();
    assert_eq!(classes, [0, 7, 5, 0, 1]);
}

#[test]
fn an_alarm_overtakes_waiting_data() {
    let mut cable = shaper("bw=10");
    let alarm =
        Alarm { switch: SwitchId::new(1).unwrap(), hops_left: 2, port: Port::FIRST, up: false, changes: 1 };
    (0..3).for_each(|_| cable.enqueue(at(0), &[&frame(6, 0)]).unwrap());
    cable.enqueue(at(0), &[&alarm.emit()]).unwrap();
    assert_eq!(arrivals(&mut cable)[1].1, alarm.emit());
}

#[test]
fn no_class_starves_when_all_are_full() {
    let mut cable = shaper("bw=10,max_queue_size=50");
    let mut sent = [0; 8];
    for now in (0..1600).map(|millis| at(millis * 1000)) {
        for class in 0..8 {
            while cable.enqueue(now, &[&frame(class, 0)]).is_ok() {}
        }
        cable.release(now, |frame| sent[usize::from(priority(frame).class)] += 1);
    }
    assert!(sent.iter().all(|&frames| frames >= 95), "{sent:?}");
    assert!(sent[7] > 850, "{sent:?}");
}

#[test]
fn only_a_long_queue_marks_frames() {
    let mut cable = shaper("bw=10,max_queue_size=10");
    (0..11).for_each(|_| cable.enqueue(at(0), &[&frame(0, 0)]).unwrap());
    let marks: Vec<_> = arrivals(&mut cable).iter().map(|(_, frame)| priority(frame).congested).collect();
    assert_eq!(marks, [vec![false], vec![true; 5], vec![false; 5]].concat());
    assert_eq!(cable.marked(), 5);
}

#[test]
fn jitter_stays_in_its_bounds_and_keeps_the_order() {
    let mut cable = shaper("delay=10ms,jitter=4ms");
    (0..=255).for_each(|serial| cable.enqueue(at(u64::from(serial) * 2000), &[&frame(0, serial)]).unwrap());
    let mut flights = Vec::new();
    for (serial, (time, arrived)) in (0..=255).zip(arrivals(&mut cable)) {
        assert_eq!(arrived, frame(0, serial));
        flights.push((time - at(u64::from(serial) * 2000)).as_micros());
    }
    flights.sort_unstable();
    assert!((6000..8000).contains(&flights[0]) && (13_000..=14_000).contains(&flights[255]), "{flights:?}");
}

#[test]
fn loss_strikes_the_share_that_was_set() {
    for (settings, expected) in [("loss=10", 900..1100), ("loss=100", 10_000..10_001), ("loss=0", 0..1)] {
        let mut cable = shaper(settings);
        let lost = (0..10_000).filter(|_| cable.enqueue(at(0), &[&[0; 60]]) == Err(Refusal::Lost)).count();
        assert!(expected.contains(&lost), "{settings} lost {lost}");
    }
}

#[test]
fn a_new_rate_applies_to_frames_that_wait() {
    let mut cable = shaper("bw=10");
    (0..3).for_each(|_| cable.enqueue(at(0), &[&frame(0, 0)]).unwrap());
    cable.reshape(at(500), "bw=100".parse().unwrap());
    let times: Vec<_> = arrivals(&mut cable).into_iter().map(|(time, _)| time).collect();
    assert_eq!(times, [at(1000), at(1100), at(1200)]);
}

#[test]
fn a_cut_loses_what_the_cable_held() {
    let mut cable = shaper("bw=10,delay=1s");
    (0..5).for_each(|_| cable.enqueue(at(0), &[&frame(0, 0)]).unwrap());
    assert_eq!((cable.clear(), cable.deadline()), (5, None));
}

#[test]
fn settings_read_back_as_they_were_written() {
    let text = "bw=0.5,delay=1.25ms,jitter=0.001ms,loss=0.1,max_queue_size=100";
    let shaping: Shaping = alloc::format!("tc,{text}").parse().unwrap();
    assert_eq!((shaping.rate_bps, shaping.jitter), (Some(500_000), Duration::from_micros(1)));
    assert_eq!(alloc::format!("{shaping}"), text);
}

#[test]
fn impossible_settings_are_refused() {
    for text in ["bw=0", "bw=-1", "bw=nan", "bw=inf", "delay=5", "delay=-1ms", "delay=1e30s", "loss=101"]
        .into_iter()
        .chain(["loss=nan", "max_queue_size=0", "speed=1", "bw"])
    {
        assert!(text.parse::<Shaping>().is_err(), "{text}");
    }
}

#[test]
fn a_cable_with_a_long_delay_holds_128_mib_and_no_more() {
    let (mut cable, frame) = (shaper("delay=100s"), [0; 8192]);
    let taken = (0..20_000).take_while(|_| cable.enqueue(at(0), &[&frame]).is_ok()).count();
    assert_eq!(taken * frame.len(), 128 << 20);
}
