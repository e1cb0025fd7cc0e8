//! Rates, times and percentages as people write them: `1G`, `100 Mbit`, `0,5ms`, `2 %`.

use std::time::Duration;

use crate::Error;

/// Splits text into a number and its unit.
pub fn quantity(text: &str) -> Result<(f64, &str), Error> {
    let text = text.trim().trim_matches(['\'', '"']).trim();
    let bytes = text.as_bytes();
    let in_number = |(index, byte): (usize, &u8)| match byte {
        b'0'..=b'9' | b'.' | b',' | b'_' | b'+' | b'-' => true,
        b'e' | b'E' => bytes.get(index + 1).is_some_and(|next| matches!(next, b'0'..=b'9' | b'+' | b'-')),
        _ => false,
    };
    let (digits, unit) = text.split_at(bytes.iter().enumerate().take_while(|&at| in_number(at)).count());
    if let Some((whole, rest)) = digits.split_once(',')
        && rest.len() == 3
        && whole.len() <= 3
        && !whole.trim_start_matches('0').is_empty()
    {
        return Err(Error::new(format!("the comma in `{text}` could mark thousands or a fraction"))
            .help(format!("write `{whole}{rest}{unit}` or `{whole}.{rest}{unit}`")));
    }
    match digits.replace(',', ".").replace('_', "").parse::<f64>() {
        // Adding zero turns -0 into 0.
        Ok(number) if number.is_finite() => Ok((number + 0.0, unit.trim())),
        _ => Err(Error::new(format!("`{text}` is not a number"))),
    }
}

/// A rate in Mbit/s, which is also the unit of a bare number. `unlimited` gives 0.
pub fn rate(text: &str) -> Result<f64, Error> {
    const HELP: &str = "write Mbit/s from 0.001 to 4000000, a rate such as `500k` or `1Gbit`, or `unlimited`";
    if ["unlimited", "none"].iter().any(|word| text.trim().eq_ignore_ascii_case(word)) {
        return Ok(0.0);
    }
    let (number, unit) = quantity(text).map_err(|error| error.or_help(HELP))?;
    let lower = unit.to_lowercase();
    let (bits, rest) = match lower.chars().next() {
        None => (1e6, ""),
        Some('k') => (1e3, &lower[1..]),
        Some('m') => (1e6, &lower[1..]),
        Some('g') => (1e9, &lower[1..]),
        Some('t') => (1e12, &lower[1..]),
        Some(_) => (1.0, lower.as_str()),
    };
    // `MB/s` is bytes to some and a shouted `Mb/s` to others.
    if unit.ends_with("B/s") || unit.ends_with("Bps") || unit.ends_with('B') || rest.starts_with("byte") {
        return Err(Error::new(format!("the rate `{}` seems to be in bytes", text.trim()))
            .help("write it in bits a second, such as `80Mbit` for 10 MB/s"));
    }
    if !["", "b", "bit", "bits", "bps", "b/s", "bit/s", "bits/s", "bit/sec", "bits/sec", "be", "e"]
        .contains(&rest)
    {
        return Err(Error::new(format!("`{unit}` is not a unit of rate")).help(HELP));
    }
    let megabits = (number * bits).round() / 1e6;
    // A stamp holds the rate as 32 bits of kbit/s.
    if !(0.001..=4e6).contains(&megabits) {
        return Err(Error::new(format!("the rate `{}` is out of range", text.trim())).help(HELP));
    }
    Ok(megabits)
}

/// A time of at most a minute. Only 0 may go without a unit: other tools disagree on what that means.
pub fn time(text: &str) -> Result<Duration, Error> {
    const HELP: &str = "write a time from 0 to 60s, such as `250us`, `5ms` or `1s`";
    let (number, unit) = quantity(text).map_err(|error| error.or_help(HELP))?;
    let seconds = match unit.to_lowercase().as_str() {
        "" if number == 0.0 => 0.0,
        "" => {
            return Err(Error::new(format!("the time `{number}` has no unit"))
                .help(format!("write `{number}ms`, `{number}us` or `{number}s`")));
        }
        "ns" | "nsec" | "nsecs" | "nanoseconds" => number / 1e9,
        "us" | "µs" | "μs" | "usec" | "usecs" | "microsecond" | "microseconds" => number / 1e6,
        "ms" | "msec" | "msecs" | "millisecond" | "milliseconds" => number / 1e3,
        "s" | "sec" | "secs" | "second" | "seconds" => number,
        _ => return Err(Error::new(format!("`{unit}` is not a unit of time")).help(HELP)),
    };
    match Duration::try_from_secs_f64(seconds) {
        Ok(time) if seconds <= 60.0 => Ok(time),
        _ => Err(Error::new(format!("the time `{}` is out of range", text.trim())).help(HELP)),
    }
}

/// A time in the largest unit that keeps it at 1 or more.
pub(crate) fn time_text(time: Duration) -> String {
    let nanoseconds = time.as_nanos() as f64;
    match time.as_nanos() {
        1..1_000_000 => format!("{}us", nanoseconds / 1e3),
        1_000_000_000.. => format!("{}s", nanoseconds / 1e9),
        _ => format!("{}ms", nanoseconds / 1e6),
    }
}

/// A share from 0 to 100 percent.
pub fn percent(text: &str) -> Result<f64, Error> {
    const HELP: &str = "write a percentage from 0 to 100, such as `0.5` or `2%`";
    match quantity(text).map_err(|error| error.or_help(HELP))? {
        (number, "" | "%") if (0.0..=100.0).contains(&number) => Ok(number),
        _ => Err(Error::new(format!("`{}` is not a percentage", text.trim())).help(HELP)),
    }
}

/// A whole number within a range; `what` names it in the error.
pub(crate) fn whole<T>(text: &str, what: &str, least: T, most: T) -> Result<T, Error>
where
    T: std::str::FromStr + PartialOrd + std::fmt::Display,
{
    let text = text.trim();
    match text.strip_suffix(".0").unwrap_or(text).parse() {
        Ok(number) if least <= number && number <= most => Ok(number),
        _ => Err(Error::new(format!("{what} cannot be `{text}`"))
            .help(format!("write a whole number from {least} to {most}"))),
    }
}
