//! Points and vectors of the plane.

use std::ops::{Add, Mul, Sub};

use serde::Serialize;

/// A place in a drawing, or the way from one place to another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Point {
    /// Rightward.
    pub x: f64,
    /// Downward.
    pub y: f64,
}

impl Point {
    pub(crate) fn new(x: f64, y: f64) -> Self {
        Self { x, y }
    }

    pub(crate) fn at_angle(angle: f64) -> Self {
        Self::new(angle.cos(), angle.sin())
    }

    /// A unit vector that points a different way for each index, to part points that coincide.
    pub(crate) fn scattered(index: usize) -> Self {
        const GOLDEN_ANGLE: f64 = 2.399_963;
        Self::at_angle(GOLDEN_ANGLE * index as f64)
    }

    pub(crate) fn angle(self) -> f64 {
        self.y.atan2(self.x)
    }

    /// The distance from the origin.
    pub fn length(self) -> f64 {
        (self.x * self.x + self.y * self.y).sqrt()
    }

    pub(crate) fn unit(self) -> Self {
        self * (1.0 / self.length().max(1e-9))
    }

    pub(crate) fn rounded(self) -> Self {
        Self::new(self.x.round(), self.y.round())
    }

    /// The square of a grid that this lies in.
    #[expect(clippy::cast_possible_truncation, reason = "drawings are far smaller than 2^63")]
    pub(crate) fn cell(self, side: f64) -> [i64; 2] {
        [self.x, self.y].map(|coordinate| (coordinate / side).floor() as i64)
    }

    pub(crate) fn mean(points: impl IntoIterator<Item = Self>) -> Option<Self> {
        let (sum, count) =
            points.into_iter().fold((Self::default(), 0.0), |(sum, count), point| (sum + point, count + 1.0));
        (count > 0.0).then(|| sum * (1.0 / count))
    }

    /// The top left and bottom right corners of the box around some points.
    pub(crate) fn bounds<'a>(points: impl IntoIterator<Item = &'a Self>) -> (Self, Self) {
        let widen = |(least, most): (Self, Self), (point, _): (Self, Self)| {
            (
                Self::new(least.x.min(point.x), least.y.min(point.y)),
                Self::new(most.x.max(point.x), most.y.max(point.y)),
            )
        };
        points.into_iter().map(|&point| (point, point)).reduce(widen).unwrap_or_default()
    }
}

impl Add for Point {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(self.x + other.x, self.y + other.y)
    }
}

impl Sub for Point {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self::new(self.x - other.x, self.y - other.y)
    }
}

impl Mul<f64> for Point {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self::new(self.x * factor, self.y * factor)
    }
}
