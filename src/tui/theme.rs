//! Colours, and what stands in for them and for symbols where a terminal has none.

use ratatui::buffer::Buffer;
use ratatui::style::{Color, Modifier, Style};

use crate::base::{Error, Result, text};
use crate::config::Config;

/// Mid-tones of the 256, which read on a light background and on a dark one.
const DEFAULT_COLOURS: [(&str, u8); 6] =
    [("accent", 32), ("good", 35), ("warning", 172), ("danger", 167), ("match", 169), ("dim", 244)];

const ASCII_FALLBACKS: [(&str, &str); 16] = [
    ("─", "-"),
    ("═", "="),
    ("│║", "|"),
    ("▒▓▄▀▌▐■", "#"),
    ("●", "*"),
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
            let place = &preference.config_line;
            let value = preference.values.join(" ");
            let unknown = || {
                Error::invalid(format!("{place}: `{name}` is not a colour that pawl uses"))
                    .hint(text::did_you_mean_hint(name, &DEFAULT_COLOURS.map(|(name, _)| name)))
            };
            let position =
                DEFAULT_COLOURS.iter().position(|(known, _)| known == name).ok_or_else(unknown)?;
            let not_a_colour = |_| {
                Error::invalid(format!("{place}: \"{value}\" is not a colour"))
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
        // Many terminals that show UTF-8 well have no locale set, so only a stated other one counts.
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

    /// Done to the finished frame, so that no view can forget it.
    pub fn apply_ascii_fallbacks(&self, buffer: &mut Buffer) {
        for cell in
            buffer.content.iter_mut().filter(|cell| self.ascii_only && !cell.symbol().is_ascii())
        {
            let stand_in = ASCII_FALLBACKS
                .iter()
                .find(|(symbols, _)| symbols.contains(cell.symbol()))
                .map(|(_, ascii)| *ascii);
            let base = match cell.symbol().chars().next() {
                Some(letter) if letter.is_ascii() => letter,
                // The corners and crossings of boxes.
                Some('\u{2500}'..='\u{257f}') => '+',
                _ => '?',
            };
            let base = base.to_string();
            cell.set_symbol(stand_in.unwrap_or(&base));
        }
    }
}
