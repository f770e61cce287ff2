//! Text with gaps, such as `{channel}.{asset}.{metric}` or `*_temperature`.

/// What the gaps of a topic or a tag held, by name. A later one hides an earlier one.
pub type Variables<'a> = Vec<(&'a str, &'a str)>;

#[derive(Clone, Debug, PartialEq)]
pub struct TextPattern {
    start: String,
    /// Each gap's name, or None for `*`, with the literal text that follows it.
    gaps: Vec<(Option<String>, String)>,
}

pub fn is_variable_name(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "_-".contains(c))
}

impl TextPattern {
    /// None if a brace does not enclose a name.
    pub fn new(written: &str) -> Option<TextPattern> {
        let mut rest = written;
        let literal = |rest: &mut &str| {
            let (text, after) = rest.split_at(rest.find(['*', '{', '}']).unwrap_or(rest.len()));
            let text = text.to_owned();
            *rest = after;
            text
        };
        let mut pattern = TextPattern { start: literal(&mut rest), gaps: Vec::new() };
        while !rest.is_empty() {
            let name;
            (name, rest) = match rest.strip_prefix('*') {
                Some(after) => (None, after),
                None => {
                    let (name, after) = rest.strip_prefix('{')?.split_once('}')?;
                    (Some(is_variable_name(name).then_some(name)?.to_owned()), after)
                }
            };
            pattern.gaps.push((name, literal(&mut rest)));
        }
        Some(pattern)
    }

    /// A pattern in which only `*` is a gap. It is lowercased, so the text must be lowercased too.
    pub fn glob(written: &str) -> TextPattern {
        let lower = written.to_lowercase();
        let mut parts = lower.split('*').map(String::from);
        TextPattern {
            start: parts.next().unwrap_or_default(),
            gaps: parts.map(|text| (None, text)).collect(),
        }
    }

    /// The text, if it has no gap.
    pub fn literal(&self) -> Option<&str> {
        self.gaps.is_empty().then_some(&self.start)
    }

    /// The length of the literal parts. A pattern with more of them is the more precise.
    pub fn fixed_bytes(&self) -> usize {
        self.start.len() + self.gaps.iter().map(|(_, text)| text.len()).sum::<usize>()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.gaps.iter().filter_map(|(name, _)| name.as_deref())
    }

    pub fn fits(&self, text: &str) -> bool {
        self.capture(text, &mut Vec::new())
    }

    /// Each gap takes as little as it can, and the last takes the rest. Nothing is added unless it all fits.
    pub fn capture<'a>(&'a self, text: &'a str, variables: &mut Variables<'a>) -> bool {
        let before = variables.len();
        let fits = self.fill_gaps(text, variables).is_some();
        variables.truncate(if fits { variables.len() } else { before });
        fits
    }

    fn fill_gaps<'a>(&'a self, text: &'a str, variables: &mut Variables<'a>) -> Option<()> {
        let mut rest = text.strip_prefix(&self.start)?;
        for (index, (name, following)) in self.gaps.iter().enumerate() {
            let is_last = index + 1 == self.gaps.len();
            let gap;
            (gap, rest) =
                if is_last { (rest.strip_suffix(following)?, "") } else { rest.split_once(following)? };
            if let Some(name) = name {
                variables.push((name, Some(gap).filter(|gap| !gap.is_empty())?));
            }
        }
        rest.is_empty().then_some(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_gap_takes_the_rest() {
        let (pattern, mut found) = (TextPattern::new("*.{asset}.{metric}.PV").unwrap(), Vec::new());
        assert!(!pattern.capture("hall.P-7.oil.SP", &mut found) && !pattern.fits("hall..oil.PV"));
        assert!(pattern.capture("hall.P-7.oil.p.PV", &mut found));
        assert_eq!(found, [("asset", "P-7"), ("metric", "oil.p")]);
        assert!(["{a", "a}", "{}", "{a b}"].iter().all(|written| TextPattern::new(written).is_none()));
    }
}
