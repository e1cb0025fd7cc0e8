//! How a script went, as JSON and as JUnit XML, for marking a class's work.

use std::fmt::Write;

use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Outcome {
    Passed,
    Failed,
    /// The script stopped before this line.
    Skipped,
}

/// An `expect` line, or any other line that failed.
#[derive(Debug, Serialize)]
pub(super) struct Check {
    /// The file and line.
    pub(super) place: String,
    pub(super) command: String,
    pub(super) result: Outcome,
    /// What was seen.
    pub(super) message: String,
    pub(super) seconds: f64,
}

#[derive(Debug, Serialize)]
pub(super) struct Report<'a> {
    passed: usize,
    failed: usize,
    skipped: usize,
    checks: &'a [Check],
}

impl Report<'_> {
    pub(super) fn new(checks: &[Check]) -> Report<'_> {
        let count = |result| checks.iter().filter(|check| check.result == result).count();
        Report {
            passed: count(Outcome::Passed),
            failed: count(Outcome::Failed),
            skipped: count(Outcome::Skipped),
            checks,
        }
    }

    pub(super) fn summary(&self) -> String {
        format!("{} passed, {} failed, {} not reached", self.passed, self.failed, self.skipped)
    }

    pub(super) fn to_junit(&self) -> String {
        let Report { failed, skipped, checks, .. } = self;
        let (tests, seconds) = (checks.len(), checks.iter().fold(0.0, |sum, check| sum + check.seconds));
        let totals = format!(
            r#"tests="{tests}" failures="{failed}" errors="0" skipped="{skipped}" time="{seconds:.3}""#
        );
        let mut xml = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite name=\"dumbnet\" {totals}>\n"
        );
        for check in *checks {
            let (name, place, message) =
                (escape(&check.command), escape(&check.place), escape(&check.message));
            let body = match check.result {
                Outcome::Passed => format!("<system-out>{message}</system-out>"),
                Outcome::Failed => format!(r#"<failure message="{message}"/>"#),
                Outcome::Skipped => "<skipped/>".to_owned(),
            };
            let seconds = check.seconds;
            let _ = writeln!(
                xml,
                r#"    <testcase name="{name}" classname="{place}" time="{seconds:.3}">{body}</testcase>"#
            );
        }
        xml + "  </testsuite>\n</testsuites>\n"
    }
}

/// `text` as XML or HTML holds it.
pub(crate) fn escape(text: &str) -> String {
    let escape = |c: char| match c {
        '&' | '<' | '>' | '"' | '\n' | '\t' => format!("&#{};", u32::from(c)),
        // XML has no way at all to hold these.
        '\0'..' ' | '\u{fffe}' | '\u{ffff}' => c.escape_default().to_string(),
        _ => c.to_string(),
    };
    text.chars().map(escape).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scripts_text_stays_text_in_xml() {
        let command = "expect loss h1 h2 < 1% \"&\x01".to_owned();
        let checks = [Check {
            place: "a:1".into(),
            command,
            result: Outcome::Failed,
            message: "]]>".into(),
            seconds: 0.5,
        }];
        let xml = Report::new(&checks).to_junit();
        assert!(xml.contains(r#"name="expect loss h1 h2 &#60; 1% &#34;&#38;\u{1}""#), "{xml}");
        assert!(xml.contains(r#"<failure message="]]&#62;"/>"#), "{xml}");
        assert!(xml.contains(r#"tests="1" failures="1""#), "{xml}");
    }
}
