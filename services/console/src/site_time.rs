//! Rewrites the times in a refusal or a trouble, which are worded in UTC for programs, in the site's zone.

use chrono::DateTime;
use chrono_tz::Tz;

/// Text between backticks is left alone, since it quotes what somebody sent or is to type. So is a time after
/// "as in", which is an example to type.
pub fn in_zone(sentence: &str, zone: Tz) -> String {
    let rewrite = |(index, part): (usize, &str)| match index % 2 {
        0 => unquoted_in_zone(part, zone),
        _ => part.to_owned(),
    };
    Vec::from_iter(sentence.split('`').enumerate().map(rewrite)).join("`")
}

fn unquoted_in_zone(text: &str, zone: Tz) -> String {
    text.split_inclusive(' ').fold(String::new(), |done, word| {
        if done.ends_with(" as in ") { done + word } else { done + &word_in_zone(word, zone) }
    })
}

fn word_in_zone(word: &str, zone: Tz) -> String {
    let bare = word.trim_matches(|letter: char| !letter.is_ascii_alphanumeric());
    match DateTime::parse_from_rfc3339(bare) {
        Ok(at) => word.replace(bare, &at.with_timezone(&zone).format("%-d %b %Y %H:%M:%S %Z").to_string()),
        Err(_) => word.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_move_to_the_zone_unless_they_are_quoted() {
        let sentence = "`2026-01-05T10:00:00Z` is before (2026-07-05T22:30:00.25Z), on 2026-01-05.";
        assert_eq!(
            in_zone(sentence, Tz::Europe__Rome),
            "`2026-01-05T10:00:00Z` is before (6 Jul 2026 00:30:00 CEST), on 2026-01-05."
        );
    }

    #[test]
    fn an_example_to_type_stays_as_it_is() {
        let sentence = "write the time, as in 2026-01-05T10:00:00Z";
        assert_eq!(in_zone(sentence, Tz::Europe__Rome), sentence);
    }
}
