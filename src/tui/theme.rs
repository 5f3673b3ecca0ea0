//! The colour scheme, with fallbacks for terminals without colour or without Unicode.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};

use crate::base::{Error, Result, text};
use crate::config::Config;

/// Each colour's name in the config, and its default in the 256-colour palette. The background is
/// not known, so these have a contrast of at least 4.5:1 on white, and as much as that leaves on
/// black.
const DEFAULT_COLOURS: [(&str, u8); 6] =
    [("accent", 63), ("good", 29), ("warning", 130), ("danger", 131), ("match", 163), ("dim", 243)];

/// Symbols, and the ASCII character that replaces each of them.
const ASCII_FALLBACKS: [(&str, &str); 16] = [
    ("─", "-"),
    ("═", "="),
    ("│║", "|"),
    ("▒▓▄▀▌▐■", "#"),
    ("●✓", "*"),
    ("↑", "^"),
    ("≠", "~"),
    ("◆", "o"),
    ("✗", "x"),
    ("█┃", "#"),
    ("░·", "."),
    ("▸›", ">"),
    ("▾", "v"),
    ("↻", "@"),
    ("…", "~"),
    ("−", "-"),
];

/// The styles that the views use, named for their meaning.
#[derive(Debug, Clone, Copy)]
pub struct Theme {
    pub accent: Style,
    pub good: Style,
    pub warning: Style,
    pub danger: Style,
    pub matched: Style,
    pub dim: Style,
    pub bold: Style,
    pub selected: Style,
    ascii_only: bool,
}

impl Theme {
    pub fn new(config: &Config) -> Result<Self> {
        let mut colors = DEFAULT_COLOURS.map(|(_, number)| Color::Indexed(number));
        for preference in &config.colors {
            let name = &preference.name;
            let config_line = &preference.config_line;
            let value = preference.values.join(" ");
            let unknown = || {
                Error::invalid(format!("{config_line}: `{name}` is not a colour that pawl uses"))
                    .hint(text::did_you_mean_hint(name, &DEFAULT_COLOURS.map(|(name, _)| name)))
            };
            let position =
                DEFAULT_COLOURS.iter().position(|(known, _)| known == name).ok_or_else(unknown)?;
            let not_a_colour = |_| {
                Error::invalid(format!("{config_line}: \"{value}\" is not a colour"))
                    .hint("write a name such as blue, a number up to 255, or #rrggbb")
            };
            colors[position] = value.parse().map_err(not_a_colour)?;
        }
        let variable = |name| {
            config
                .display_variables
                .iter()
                .find(|(known, _)| *known == name)
                .map(|(_, value)| value)
        };
        let plain = Style::new();
        let bold = Style::new().add_modifier(Modifier::BOLD);
        let [accent, good, warning, danger, matched, dim] = match variable("NO_COLOR") {
            Some(_) => [plain, plain, bold, bold, plain, plain],
            None => colors.map(|color| plain.fg(color)),
        };
        // Many terminals that display UTF-8 have no locale set, so fall back to ASCII only if the
        // locale is set and does not mention UTF.
        let locale = ["LC_ALL", "LC_CTYPE", "LANG"]
            .into_iter()
            .find_map(variable)
            .map(|locale| locale.to_lowercase());
        let ascii = config.ascii.unwrap_or(locale.is_some_and(|locale| !locale.contains("utf")));
        let matched = matched.add_modifier(Modifier::BOLD | Modifier::UNDERLINED);
        Ok(Self {
            accent,
            good,
            warning,
            danger,
            matched,
            dim,
            bold,
            selected: plain.add_modifier(Modifier::REVERSED),
            ascii_only: ascii,
        })
    }

    /// Replaces non-ASCII symbols in a finished frame, if the terminal needs that. Doing it here
    /// means that no view has to.
    pub fn apply_ascii_fallbacks(&self, buffer: &mut Buffer) {
        if !self.ascii_only {
            return;
        }
        for cell in buffer.content.iter_mut().filter(|cell| !cell.symbol().is_ascii()) {
            let fallback = ASCII_FALLBACKS
                .iter()
                .find(|(symbols, _)| symbols.contains(cell.symbol()))
                .map(|(_, ascii)| *ascii);
            let default_symbol = match cell.symbol().chars().next() {
                Some(c) if c.is_ascii() => c,
                // Box-drawing corners and crossings.
                Some('\u{2500}'..='\u{257f}') => '+',
                _ => '?',
            };
            let default_symbol = default_symbol.to_string();
            cell.set_symbol(fallback.unwrap_or(&default_symbol));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::DEFAULT_COLOURS;

    /// Returns WCAG's relative luminance of a colour in xterm's colour cube or grey ramp.
    fn luminance(index: u8) -> f64 {
        let level = |step: u8| if step == 0 { 0 } else { 55 + 40 * step };
        let channels = match index {
            232.. => [8 + 10 * (index - 232); 3],
            _ => [(index - 16) / 36, (index - 16) / 6 % 6, (index - 16) % 6].map(level),
        };
        let [red, green, blue] = channels.map(|channel| match f64::from(channel) / 255.0 {
            dark @ ..0.04045 => dark / 12.92,
            value => ((value + 0.055) / 1.055).powf(2.4),
        });
        0.2126 * red + 0.7152 * green + 0.0722 * blue
    }

    #[test]
    fn the_default_colours_are_readable_on_white_and_on_black() {
        for (name, index) in DEFAULT_COLOURS {
            let offset_luminance = luminance(index) + 0.05;
            assert!(1.05 / offset_luminance >= 4.5, "{name} on white");
            assert!(offset_luminance / 0.05 >= 4.4, "{name} on black");
        }
    }
}
