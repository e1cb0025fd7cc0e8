//! Columns that line up.

use std::fmt;

/// A heading and rows of `N` cells. A column that holds only numbers is set to the right.
pub(crate) struct Table<const N: usize> {
    rows: Vec<[String; N]>,
}

impl<const N: usize> Table<N> {
    pub(crate) fn new(heading: [&str; N]) -> Self {
        Table { rows: vec![heading.map(str::to_uppercase)] }
    }

    pub(crate) fn row(&mut self, cells: [&dyn fmt::Display; N]) {
        self.rows.push(cells.map(ToString::to_string));
    }

    pub(crate) fn print(&self) {
        super::line(self.to_string().trim_end());
    }
}

impl<const N: usize> fmt::Display for Table<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_number = |cell: &str| cell.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
        let columns: [(usize, bool); N] = std::array::from_fn(|column| {
            let cells = || self.rows.iter().map(|row| row[column].as_str());
            let width = cells().map(|cell| cell.chars().count()).max().unwrap_or(0);
            (width, cells().skip(1).all(is_number) && cells().skip(1).any(|cell| !cell.is_empty()))
        });
        for row in &self.rows {
            let cells = row.iter().zip(columns).map(|(cell, (width, holds_numbers))| {
                if holds_numbers { format!("{cell:>width$}") } else { format!("{cell:width$}") }
            });
            writeln!(f, "{}", cells.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_is_set_left_and_numbers_right() {
        let mut table = Table::new(["node", "pid", "state"]);
        table.row([&"Zürich", &7, &"running"]);
        table.row([&"h1", &12345, &""]);
        assert_eq!(table.to_string(), "NODE      PID  STATE\nZürich      7  running\nh1      12345\n");
    }
}
