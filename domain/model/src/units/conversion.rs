//! Conversion without float noise, so that 200 kPa is neither above nor below 2 bar.

/// Every power of ten that a float holds exactly.
const TENS: [f64; 23] = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18,
    1e19, 1e20, 1e21, 1e22,
];

/// Fourteen digits are kept: more than a sensor has, and fewer than a few float operations spoil.
const KEPT: f64 = 1e14;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conversion {
    scale: f64,
    offset: f64,
}

impl Conversion {
    pub(super) fn new(scale: f64, offset: f64) -> Conversion {
        Conversion { scale: if rounded(scale, scale) == 1.0 { 1.0 } else { scale }, offset }
    }

    pub fn apply(self, value: f64) -> f64 {
        if self.is_identity() {
            return value;
        }
        let scaled = value * self.scale;
        // The rounding error is proportional to the larger term, even if the sum nearly cancels.
        rounded(scaled + self.offset, scaled.abs().max(self.offset.abs()))
    }

    /// The conversion of a difference: 9 degF warmer is 5 degC warmer.
    pub fn without_offset(self) -> Conversion {
        Conversion { offset: 0.0, ..self }
    }

    pub fn is_identity(self) -> bool {
        self.scale == 1.0 && self.offset == 0.0
    }
}

/// Rounds at the last kept digit of `magnitude`, by operations that every platform does alike.
fn rounded(value: f64, magnitude: f64) -> f64 {
    let result = if magnitude < KEPT {
        let ten = TENS[TENS.partition_point(|ten| magnitude * ten < KEPT).saturating_sub(1)];
        if magnitude * ten < 1e6 { value } else { (value * ten).round() / ten }
    } else {
        TENS.iter().find(|&ten| magnitude / ten < KEPT).map_or(value, |ten| (value / ten).round() * ten)
    };
    // Adding zero turns -0 into 0.
    result + 0.0
}
