//! Tests of the keys and clicks that move around, as other terminal programs have them.

use crossterm::event::{MouseButton, MouseEventKind};

use super::browser::Browser;

#[test]
fn control_keys_move_as_in_fzf_and_less_unless_the_search_field_needs_them() {
    let mut browser = Browser::demo(80, 12, "");
    let position = |browser: &mut Browser| browser.inner.app.current_tab().selected;
    for (key, expected) in [('n', 1), ('d', 4), ('f', 10), ('u', 7), ('p', 6), ('b', 0)] {
        assert_eq!(position(browser.press_ctrl(key)), expected, "ctrl-{key}");
    }
    assert_eq!(position(browser.press("/e").press_ctrl('n')), 1);
    browser.press_ctrl('u').shows("22 of 22");
    assert!(browser.press_ctrl('z').inner.app.suspend_requested);

    // A new search starts empty, and the old one can be edited instead.
    browser.press("qua\r/fer").shows("/ fer ").press("\rery").shows("/ ferry ");

    browser.press("\x1b/inkwell\r\x1b");
    for keys in ["s", "s", "s", "/is:installed\r", "\x1b"] {
        assert_eq!(browser.press(keys).selected(), "inkwell", "after {keys}");
    }

    browser.press("g").mouse(MouseEventKind::Down(MouseButton::Left), 79, 8);
    assert_eq!(browser.inner.app.current_tab().first_visible, 22 - 7);
    browser.click_on("? help").shows("Move and search");
    browser.mouse(MouseEventKind::Down(MouseButton::Left), 79, 8).shows("is:queued");

    browser.click_on("esc back").press("2r").shows("q close").press("q").shows("/ search");
    assert!(!browser.inner.app.should_exit());
}
