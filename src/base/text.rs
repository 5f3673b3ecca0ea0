//! Numbers, lists and untrusted text, worded for people.

use super::platform;

use std::borrow::Cow;
use std::time::SystemTime;

/// Whether a character could drive a terminal or reorder a line.
pub fn is_control_or_bidi(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Replaces every active character. Newlines become spaces.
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

/// Hides what comes before the host in each address. A name alone may be a token.
pub fn redact_credentials(message: impl Into<String>) -> String {
    let message = message.into();
    if !message.contains('@') {
        return message;
    }
    let mut pieces = message.split("://");
    let mut hidden = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let end = find_credentials_end(piece);
        hidden += &end.map_or(format!("://{piece}"), |at| format!("://***{}", &piece[at..]));
    }
    hidden
}

/// The `@` in what follows `://`. A password may wrongly hold a slash, a space or another `@`.
fn find_credentials_end(text: &str) -> Option<usize> {
    let authority = &text[..text.find(['/', ' ', '\n']).unwrap_or(text.len())];
    // A colon at the end belongs to the sentence.
    let ends_word = !text[authority.len()..].starts_with('/');
    let authority =
        if ends_word { authority.trim_end_matches([':', ',', '.', ')', '"']) } else { authority };
    let (name, port) = authority.rsplit_once(':').unwrap_or((authority, ""));

    let is_host = !name.contains('@') && (name.contains(['.', ']']) || name == "localhost");
    let is_plain = !authority.contains(':')
        || authority.ends_with(']')
        || is_host && port.chars().all(|c| c.is_ascii_digit());
    if is_plain {
        return authority.rfind('@');
    }
    let first = text.find('@')?;
    let word = text[first..].split([' ', '\n']).next()?;
    word.rfind('@').map(|last| first + last)
}

/// `2,335`
pub fn format_count(number: usize) -> String {
    let mut digits = number.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

/// `1 package`, `2,335 packages`
pub fn pluralise(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", format_count(number), if number == 1 { "" } else { "s" })
}

const SIZE_UNITS: [&str; 5] = ["B", "KB", "MB", "GB", "TB"];

/// Units are powers of 1024, as on the disks that these systems live on.
pub fn format_size(bytes: u64) -> String {
    let step = (bytes.max(1).ilog2() as usize / 10).min(SIZE_UNITS.len() - 1);
    let amount = bytes as f64 / (1u64 << (10 * step)) as f64;
    let decimals = usize::from(amount < 100.0 && amount.fract() != 0.0);
    format!("{amount:.decimals$} {}", SIZE_UNITS[step])
}

/// Reads `4096`, `1440K`, `1.5 MB` or `2 GiB`.
pub fn parse_size(text: &str) -> Option<u64> {
    let text = text.trim().to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let step = match unit.trim_end_matches("IB").trim_end_matches('B') {
        "" => 0,
        letter => SIZE_UNITS.iter().position(|name| name.strip_suffix('B') == Some(letter))?,
    };
    let number: f64 = number.trim().parse().ok().filter(|number| *number >= 0.0)?;
    Some((number * (1u64 << (10 * step)) as f64) as u64)
}

/// `2 h`, for "index 2 h old".
pub fn format_age(since: SystemTime) -> String {
    match since.elapsed().unwrap_or_default().as_secs() {
        0..60 => "under a minute".into(),
        seconds @ 60..3600 => format!("{} min", seconds / 60),
        seconds @ 3600..172_800 => format!("{} h", seconds / 3600),
        seconds => format!("{} days", seconds / 86_400),
    }
}

/// A Unix time in the local zone.
pub fn format_date(seconds: i64) -> String {
    let time = jiff::Timestamp::from_second(seconds).unwrap_or_default();
    time.to_zoned_datetime(platform::time_zone()).strftime("%Y-%m-%d %H:%M").to_string()
}

/// `a`, `a and b`, `a, b, c and 12 more`
pub fn format_list(items: &[impl AsRef<str>]) -> String {
    let items: Vec<_> = items.iter().map(AsRef::as_ref).collect();
    match items.split_last() {
        None => String::new(),
        Some((only, [])) => (*only).into(),
        Some((last, rest)) if rest.len() < 4 => format!("{} and {last}", rest.join(", ")),
        Some(_) => format!("{} and {} more", items[..3].join(", "), format_count(items.len() - 3)),
    }
}

pub fn capitalised(words: &str) -> String {
    let mut letters = words.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
}

/// A remark of the command line, as the browser says it.
pub fn to_sentence(remark: &str) -> String {
    capitalised(remark) + "."
}

/// The candidate that `typed` is most likely a slip for.
pub fn closest_match<'a>(
    typed: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let allowed = (typed.len() / 3).clamp(1, 3);
    let distance = |candidate: &str| strsim::osa_distance(&typed, &candidate.to_lowercase());
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(typed.len()) <= allowed)
        .map(|candidate| (distance(candidate), candidate))
        .filter(|(distance, _)| *distance <= allowed)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}

/// For a short list of settings, where even a far-off word is best answered with the nearest.
pub fn did_you_mean_hint(typed: &str, known: &[&str]) -> String {
    let likeness = |candidate: &str| strsim::jaro_winkler(&typed.to_lowercase(), candidate);
    let closest = known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    format!("did you mean `{}`?", closest.unwrap_or(&""))
}

/// The longest start of `text` within `bytes`.
pub fn truncate_to_bytes(text: &str, bytes: usize) -> &str {
    let end = (0..=bytes.min(text.len())).rev().find(|&at| text.is_char_boundary(at));
    &text[..end.unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_read_well() {
        assert_eq!([0, 999, 1000, 100_319].map(format_count), ["0", "999", "1,000", "100,319"]);
        assert_eq!([0, 1536, 4 << 20].map(format_size), ["0 B", "1.5 KB", "4 MB"]);
        assert_eq!(parse_size("1440K"), Some(1_474_560));
        assert_eq!(parse_size("1.5 MiB"), Some(1_572_864));
        assert_eq!(["", "big", "-1", "3 parsecs"].map(parse_size), [None; 4]);
    }

    #[test]
    fn control_characters_become_inert() {
        assert_eq!(escape_controls("a\x1b[2Jb\u{9b}c\u{202e}\r"), "a^[[2Jb\u{fffd}c\u{fffd}^M");
    }

    #[test]
    fn a_password_is_hidden_whatever_it_holds() {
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
