//! Quantities as people read them.

pub(crate) use dumbnet_topologies::count;

pub(crate) fn rate(bits_per_second: f64) -> String {
    scaled(bits_per_second, 1000.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s"])
}

pub(crate) fn size(bytes: u64) -> String {
    scaled(bytes as f64, 1024.0, &["B", "KiB", "MiB", "GiB", "TiB"])
}

/// Three figures, in the largest of `units` that leaves a whole part.
fn scaled(mut value: f64, step: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= step && unit + 1 < units.len() {
        value /= step;
        unit += 1;
    }
    let decimals = if unit == 0 || value >= 100.0 { 0 } else { 1 + usize::from(value < 10.0) };
    format!("{value:.decimals$} {}", units[unit])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_have_three_figures_and_a_fitting_unit() {
        assert_eq!(rate(9_540_000.0), "9.54 Mbit/s");
        assert_eq!(rate(12.34e9), "12.3 Gbit/s");
        assert_eq!(rate(0.0), "0 bit/s");
        assert_eq!(size(300 << 20), "300 MiB");
    }
}
