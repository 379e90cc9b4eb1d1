//! Numbers with a decimal point or a decimal comma, and with marks between the thousands.

/// What may stand between thousands, beside the point or the comma that is not the decimal mark.
const SPACERS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

impl DecimalMark {
    /// The mark of a text that is a number with only one of the two.
    pub fn shown_by(text: &str) -> Option<Self> {
        match (Self::Point.parse(text), Self::Comma.parse(text)) {
            (Some(_), None) => Some(Self::Point),
            (None, Some(_)) => Some(Self::Comma),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Point => "point",
            Self::Comma => "comma",
        }
    }

    /// `None` if the text is not a finite number with this mark.
    pub fn parse(self, text: &str) -> Option<f64> {
        let (decimal, thousands) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let (text, exponent) = text.strip_suffix('%').map_or((text, ""), |x| (x.trim_end(), "e-2"));
        let unsigned = text.strip_prefix(['-', '−', '+']).unwrap_or(text);
        let end = unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len());
        let (whole, rest) = unsigned.split_at(end);
        let groups = Vec::from_iter(whole.split(|c| c == thousands || SPACERS.contains(&c)));
        let is_grouped = (1..=3).contains(&groups[0].len())
            && !groups[0].starts_with('0')
            && groups[1..].iter().all(|group| group.len() == 3);
        let digits = groups.concat();
        let is_sound = (groups.len() == 1 || is_grouped)
            && digits.bytes().all(|byte| byte.is_ascii_digit())
            && !rest.contains(thousands);
        let sign = if text.starts_with(['-', '−']) { "-" } else { "" };
        let plain = format!("{sign}{digits}{}{exponent}", rest.replace(decimal, "."));
        plain.parse().ok().filter(|number: &f64| is_sound && number.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::DecimalMark::{Comma, Point};

    #[test]
    fn each_spelling_has_its_values_with_a_point_and_with_a_comma() {
        for (text, with_point, with_comma) in [
            ("12", Some(12.0), Some(12.0)),
            ("1,5", None, Some(1.5)),
            ("0.125", Some(0.125), None),
            ("1,234", Some(1234.0), Some(1.234)),
            ("1.234,5", None, Some(1234.5)),
            ("1,234,567", Some(1_234_567.0), None),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("−2,5E-1", None, Some(-0.25)),
            ("7.5 %", Some(0.075), None),
            ("12 34", None, None),
            ("1:30", None, None),
            ("inf", None, None),
            ("1e999", None, None),
            ("-", None, None),
        ] {
            assert_eq!((Point.parse(text), Comma.parse(text)), (with_point, with_comma), "{text}");
        }
    }
}
