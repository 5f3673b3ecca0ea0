//! Formats numbers, sizes, dates and lists for display, makes untrusted text safe to print, and
//! suggests corrections for typos.

use super::platform;

use std::borrow::Cow;
use std::time::SystemTime;

/// Returns true if `c` could control a terminal or change the display order of a line.
pub fn is_control_or_bidi(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Replaces control and bidirectional characters with harmless ones, such as `^[` for Escape.
/// Tabs and newlines become spaces.
pub fn escape_controls(text: &str) -> Cow<'_, str> {
    if !text.contains(is_control_or_bidi) {
        return Cow::Borrowed(text);
    }
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\t' => safe.push_str("    "),
            '\n' => safe.push(' '),
            '\0'..='\x1f' => safe.extend(['^', char::from(c as u8 + b'@')]),
            _ if is_control_or_bidi(c) => safe.push('\u{fffd}'),
            _ => safe.push(c),
        }
    }
    Cow::Owned(safe)
}

/// Replaces the credentials of every URL in `message` with `***`. A user name without a password
/// is hidden too, because it may be an access token.
pub fn redact_credentials(message: impl Into<String>) -> String {
    let message = message.into();
    if !message.contains('@') {
        return message;
    }
    let mut pieces = message.split("://");
    let mut redacted = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let end = find_credentials_end(piece);
        redacted +=
            &end.map_or(format!("://{piece}"), |at_sign| format!("://***{}", &piece[at_sign..]));
    }
    redacted
}

/// Returns the offset of the `@` that ends the credentials in `text`, which follows a `://`.
/// This copes with passwords that contain an unescaped slash, space or `@`.
fn find_credentials_end(text: &str) -> Option<usize> {
    let authority = &text[..text.find(['/', ' ', '\n']).unwrap_or(text.len())];
    // If no path follows, trailing punctuation belongs to the surrounding sentence.
    let ends_word = !text[authority.len()..].starts_with('/');
    let authority =
        if ends_word { authority.trim_end_matches([':', ',', '.', ')', '"']) } else { authority };
    let (name, port) = authority.rsplit_once(':').unwrap_or((authority, ""));

    let is_host = !name.contains('@') && (name.contains(['.', ']']) || name == "localhost");
    let is_unambiguous = !authority.contains(':')
        || authority.ends_with(']')
        || is_host && port.chars().all(|c| c.is_ascii_digit());
    if is_unambiguous {
        return authority.rfind('@');
    }
    // The colon may start a password that runs past `authority`, so look in the rest of the text.
    let first_at_sign = text.find('@')?;
    let word = text[first_at_sign..].split([' ', '\n']).next()?;
    word.rfind('@').map(|last_at_sign| first_at_sign + last_at_sign)
}

/// Formats a number with thousands separators, as in `2,335`.
pub fn format_count(number: usize) -> String {
    let mut digits = number.to_string();
    for position in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(position, ',');
    }
    digits
}

/// Formats a count with its noun, as in `1 package` or `2,335 packages`.
pub fn pluralise(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", format_count(number), if number == 1 { "" } else { "s" })
}

const SIZE_UNITS: [&str; 5] = ["B", "KB", "MB", "GB", "TB"];

/// Formats a size, as in `1.5 KB`. Units are powers of 1024, as on the target systems' disks.
pub fn format_size(bytes: u64) -> String {
    let exponent = (bytes.max(1).ilog2() as usize / 10).min(SIZE_UNITS.len() - 1);
    let amount = bytes as f64 / (1u64 << (10 * exponent)) as f64;
    let decimals = usize::from(amount < 100.0 && amount.fract() != 0.0);
    format!("{amount:.decimals$} {}", SIZE_UNITS[exponent])
}

/// Parses a size such as `4096`, `1440K`, `1.5 MB` or `2 GiB` into bytes.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let exponent = match unit.trim_end_matches("IB").trim_end_matches('B') {
        "" => 0,
        prefix => SIZE_UNITS.iter().position(|name| name.strip_suffix('B') == Some(prefix))?,
    };
    let number: f64 = number.trim().parse().ok().filter(|number| *number >= 0.0)?;
    Some((number * (1u64 << (10 * exponent)) as f64) as u64)
}

/// Formats the time elapsed since `since`, such as the `2 h` in "index 2 h old".
pub fn format_age(since: SystemTime) -> String {
    match since.elapsed().unwrap_or_default().as_secs() {
        0..60 => "under a minute".into(),
        seconds @ 60..3600 => format!("{} min", seconds / 60),
        seconds @ 3600..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// Formats a Unix time as a date and time in the local time zone.
pub fn format_date(seconds: i64) -> String {
    let time = jiff::Timestamp::from_second(seconds).unwrap_or_default();
    time.to_zoned_datetime(platform::time_zone()).strftime("%Y-%m-%d %H:%M").to_string()
}

/// Formats a list as `a`, `a and b` or, beyond four items, `a, b, c and 12 more`.
pub fn format_list(items: &[impl AsRef<str>]) -> String {
    let items: Vec<_> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        None => String::new(),
        Some((only, [])) => (*only).into(),
        Some((last, rest)) if rest.len() < 4 => format!("{} and {last}", rest.join(", ")),
        Some(_) => format!("{} and {} more", items[..3].join(", "), format_count(items.len() - 3)),
    }
}

pub fn capitalised(text: &str) -> String {
    let mut chars = text.chars();
    chars.next().into_iter().flat_map(char::to_uppercase).chain(chars).collect()
}

/// Turns a command-line message into a sentence for the browser, with a capital and a full stop.
pub fn to_sentence(remark: &str) -> String {
    capitalised(remark) + "."
}

/// Returns the candidate that `typed` is most likely a typo of, or `None` if none is close.
pub fn closest_match<'a>(
    typed: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let max_distance = (typed.len() / 3).clamp(1, 3);
    let distance = |candidate: &str| strsim::osa_distance(&typed, &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(typed.len()) <= max_distance)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|(distance, _)| *distance <= max_distance)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// Returns a hint that names the most similar of `known`, however distant it is. This suits short
/// lists of settings, where the nearest name is always the best answer.
pub fn did_you_mean_hint(typed: &str, known: &[&str]) -> String {
    let similarity = |candidate: &str| strsim::jaro_winkler(&typed.to_lowercase(), candidate);
    let closest = known.iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
    format!("did you mean `{}`?", closest.unwrap_or(&""))
}

/// Returns the longest prefix of `text` that fits in `max_bytes` without splitting a character.
pub fn truncate_to_bytes(text: &str, max_bytes: usize) -> &str {
    let end = (0..=max_bytes.min(text.len())).rev().find(|&offset| text.is_char_boundary(offset));
    &text[..end.unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_and_sizes_are_formatted_and_parsed() {
        assert_eq!([0, 999, 1000, 100_319].map(format_count), ["0", "999", "1,000", "100,319"]);
        assert_eq!([0, 1536, 4 << 20].map(format_size), ["0 B", "1.5 KB", "4 MB"]);
        assert_eq!(parse_size("1440K"), Some(1_474_560));
        assert_eq!(parse_size("1.5 MiB"), Some(1_572_864));
        assert_eq!(["", "big", "-1", "3 parsecs"].map(parse_size), [None; 4]);
    }

    #[test]
    fn control_characters_are_escaped() {
        assert_eq!(escape_controls("a\x1b[2Jb\u{9b}c\u{202e}\r"), "a^[[2Jb\u{fffd}c\u{fffd}^M");
    }

    #[test]
    fn credentials_are_redacted_even_with_unescaped_characters() {
        for user in ["me:pw", "token", "me:123/pw", "me:/pw", "me@a.org:p/w", "me:p@w/d", "me:p w"]
        {
            let message = redact_credentials(format!("cannot get http://{user}@a.org:80/b: no"));
            assert_eq!(message, "cannot get http://***@a.org:80/b: no");
        }
        for plain in [
            "https://a.org/b@c",
            "http://a.org:80/b@c",
            "http://[::1]:80/b@c",
            "http://a.org:80: add me@",
        ] {
            assert_eq!(redact_credentials(plain), plain);
        }
    }
}
