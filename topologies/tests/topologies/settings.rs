use dumbnet_topologies::{LinkSettings, nearest};

use super::*;

#[test]
fn settings_are_read_as_people_write_them() {
    for (written, meant) in [
        (
            "tc,bw=10,delay='10ms',jitter=1ms,loss=1,max_queue_size=100",
            "bw=10,delay=10ms,jitter=1ms,loss=1,max_queue_size=100",
        ),
        ("BW = 1G", "bw=1000"),
        ("bw=100 Mbit", "bw=100"),
        ("bw=64kbps", "bw=0.064"),
        ("bw=2,5 Gb/s,delay=0,5ms,loss=0,1 %", "bw=2500,delay=500us,loss=0.1"),
        ("delay=0, jitter=250µs", "delay=0ms,jitter=250us"),
        ("delay=1.5 s", "delay=1.5s"),
        ("bw=unlimited", "bw=unlimited"),
        ("tc", ""),
    ] {
        let settings: LinkSettings = written.parse().unwrap();
        assert_eq!(settings.to_string(), meant);
        assert_eq!(meant.parse(), Ok(settings));
    }
}

#[test]
fn doubtful_or_impossible_settings_are_refused_with_the_fix() {
    for (written, fix) in [
        ("delay=10", "`10ms`"),
        ("bw=1,000", "`1000` or `1.000`"),
        ("bw=10MB/s", "bytes"),
        ("bw=0", "`unlimited`"),
        ("bw=nan", "not a number"),
        ("delay=-1ms", "from 0 to 60s"),
        ("loss=101", "from 0 to 100"),
        ("dealy=1ms", "`delay`"),
        ("bandwidth=1", "`bw`"),
        ("bw=1,bw=2", "twice"),
        ("bw", "bw=10"),
    ] {
        assert_says(&written.parse::<LinkSettings>().unwrap_err().to_string(), fix);
    }
}

#[test]
fn overrides_replace_only_what_they_name() {
    let base: LinkSettings = "bw=10,delay=1ms".parse().unwrap();
    assert_eq!(base.bits_per_second(), Some(10_000_000));
    let merged = base.merged(&"bw=unlimited,loss=2".parse().unwrap());
    assert_eq!(
        (merged.to_string().as_str(), merged.bits_per_second()),
        ("bw=unlimited,delay=1ms,loss=2", None)
    );
}

#[test]
fn only_the_nearest_names_are_offered() {
    assert_eq!(nearest("pingal", ["ping", "pingall", "paths"]), ["pingall"]);
    assert_eq!(nearest("H1", ["h1", "h2"]), ["h1"]);
    assert!(nearest("zebra", ["h1", "h2"]).is_empty());
}
