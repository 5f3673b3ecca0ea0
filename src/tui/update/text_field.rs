//! Editing of one-line text fields.

use crossterm::event::Event;
use tui_input::backend::crossterm::EventHandler;
use tui_input::{Input, InputRequest};

/// A paste is cut off once the field is this long.
const MAX_INPUT_LENGTH: usize = 1024;

/// Applies a key or a paste to a field. Control characters in a paste become spaces.
pub fn edit_field(input: &mut Input, event: &Event) {
    match event {
        Event::Paste(text) => {
            let room = MAX_INPUT_LENGTH.saturating_sub(input.value().len());
            for c in text.trim().chars().take(room) {
                input.handle(InputRequest::InsertChar(if c.is_control() { ' ' } else { c }));
            }
        }
        _ => _ = input.handle_event(event),
    }
}
