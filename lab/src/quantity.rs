//! Times, rates and counts in commands, read as they are in topology files.

use std::time::Duration;

use dumbnet_topologies::units;

const MAX_TIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// A time such as `200ms`. A bare number is seconds, as it is for sleep, ping and iperf.
pub(crate) fn duration(text: &str) -> Result<Duration, String> {
    let time = match units::quantity(text) {
        Ok((seconds, "" | "s")) => Duration::try_from_secs_f64(seconds).ok(),
        Ok((minutes, "m" | "min")) => Duration::try_from_secs_f64(minutes * 60.0).ok(),
        _ => units::time(text).ok(),
    };
    time.filter(|&time| time <= MAX_TIME)
        .ok_or_else(|| format!("{text:?} is not a time of up to a week, such as 2, 0.5 or 200ms"))
}

/// A time above zero.
pub(crate) fn period(text: &str) -> Result<Duration, String> {
    duration(text)
        .and_then(|time| if time.is_zero() { Err("the time has to be above 0".to_owned()) } else { Ok(time) })
}

/// A rate in bits a second. A bare number is Mbit/s, as it is for cables.
pub(crate) fn rate(text: &str) -> Result<f64, String> {
    if text == "0" {
        Ok(0.0)
    } else {
        units::rate(text).map(|megabits| megabits * 1e6).map_err(|error| error.to_string())
    }
}

/// A whole number from `LEAST` to `MOST`.
pub(crate) fn within<const LEAST: u32, const MOST: u32>(text: &str) -> Result<u32, String> {
    let number = text.parse().ok().filter(|number| (LEAST..=MOST).contains(number));
    number.ok_or_else(|| format!("write a whole number from {LEAST} to {MOST}"))
}

pub(crate) fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bare_time_is_seconds_and_an_impossible_one_is_refused() {
        let times = ["0.5", "500ms", "0,5s", "2min"].map(|text| duration(text).unwrap().as_millis());
        assert_eq!(times, [500, 500, 500, 120_000]);
        for text in ["-1", "nan", "inf", "1e30", "", "soon"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
