//! Tests of the Files tab and the file viewer.

use crossterm::event::Event;
use proptest::prelude::*;
use ratatui::layout::Size;
use test_support::{Coverage, tiered_tests};

use super::browser::Browser;
use crate::base::encoding::Encoding;
use crate::testing::world::{TestWorld, sample};

tiered_tests!(
    no_bytes_keys_or_sizes_make_the_viewer_panic,
    scrolling_up_passes_the_rows_that_scrolling_down_did
);

/// Replaces an installed package's README with `bytes`, and opens it in the viewer.
fn view_readme(world: &TestWorld, bytes: impl AsRef<[u8]>) -> Browser {
    world.publish_samples(&[sample("a", "1", &[("README", "")])]);
    world.run("install a");
    world.write_target_file("README", bytes);
    let mut browser = Browser::of(world, 80);
    browser.press("r");
    browser
}

fn first_row(browser: &Browser) -> String {
    browser.screen().lines().nth(2).unwrap().trim_end().to_owned()
}

#[test]
fn a_long_compressed_file_is_read_and_searched_in_both_directions() {
    for (system, version, path) in
        [("svardos", "1", "PROGS/A/A.TXT"), ("haiku", "1-1", "documentation/a.txt")]
    {
        let world = TestWorld::new(system);
        let filler = ".".repeat(60);
        let text: String =
            (0..70_000).map(|number| format!("Line {number} {filler}\r\n")).collect();
        world.publish_samples(&[sample("a", version, &[(path, &text)])]);
        let mut browser = Browser::of(&world, 80);
        assert!(first_row(browser.press("rjj ")).starts_with("Line 21 "));
        assert!(first_row(browser.press("G").shows("end of 4.9 MB")).starts_with("Line 69980 "));
        browser.press("/line 4242\r").shows("Line 4242 ").press("n").shows("Line 42420 ");
        browser.press("NN").shows("Line 42429 ").press("/LINE\r").shows("\"LINE\" was not found");
        // Far enough to leave the bytes that were read at first.
        assert!(first_row(browser.press("g").press(&" ".repeat(1000))).starts_with("Line 19000 "));
        browser
            .press("?")
            .shows("Help")
            .press("\x1b")
            .shows("Line 19000 ")
            .press("\x1b")
            .shows("1 of 1");
    }
}

#[test]
fn a_file_of_two_gigabytes_opens_without_being_read() {
    let world = TestWorld::new("claw");
    let mut browser = view_readme(&world, "");
    std::fs::File::options()
        .write(true)
        .open(world.path("root/README"))
        .unwrap()
        .set_len(2 << 30)
        .unwrap();
    browser.press("\x1br").shows("hex  0% of 2 GB").press("G").shows("7ffffff0  00 00");
}

#[test]
fn control_characters_are_escaped_and_bytes_can_be_searched_for() {
    let world = TestWorld::new("claw");
    let mut browser = view_readme(&world, "a\tb\x1b[2Jc\u{9b}d\u{202e}e\rcafe\u{301}\n");
    assert_eq!(first_row(&browser), "a       b^[[2Jc\u{fffd}d\u{fffd}e");
    browser.shows("cafe\u{301} ").press("b").shows("61 09 62 1b 5b").press("/1b 5b\r");
    let buffer = browser.backend().buffer().clone();
    let marked = (0..80)
        .map(|x| &buffer[(x, 2)])
        .filter(|cell| cell.modifier.contains(ratatui::style::Modifier::UNDERLINED));
    assert_eq!(marked.map(|cell| cell.symbol()).collect::<String>(), "1b5b.[");
}

#[test]
fn encodings_are_detected_from_the_start_of_a_file() {
    use Encoding::*;
    for (head, usual, told) in [
        (&b"plain"[..], Dos437, Some(Dos437)),
        (b"caf\xc3\xa9", Dos437, Some(Utf8)),
        (b"caf\xc3\xa9 \xe2\x82", Utf8, Some(Utf8)),
        (b"caf\xe9 au lait", Utf8, Some(Windows1252)),
        (b"\xc9\xcd\xcd\xcd\xcd\xbb", Utf8, Some(Dos437)),
        (b"\xff\xfea\0b\0", Utf8, Some(Utf16Little)),
        (b"padded\r\n\x1a\0\0\0", Dos437, Some(Dos437)),
        (b"\x7fELF\x02\x01\x01\0", Utf8, None),
        (b"", Utf8, Some(Utf8)),
    ] {
        assert_eq!(Encoding::detect(head, usual), told, "{head:?}");
    }
}

fn scrolling_up_passes_the_rows_that_scrolling_down_did(coverage: Coverage) {
    let pieces = prop::sample::select(vec![
        "word ",
        "\n",
        "\r\n",
        "\r",
        "\t",
        "日本",
        "é",
        "loooooooooooooooong",
        "  ",
    ]);
    let cases = (prop::collection::vec(pieces, 100..1500), any::<[bool; 2]>(), 9..60u16);
    let result = crate::testing::deterministic_runner(coverage.pick(3, 12)).run(
        &cases,
        |(pieces, [is_wide, is_one_line], width)| {
            let world = TestWorld::new("claw");
            let mut text = format!("\u{feff}{}", pieces.concat());
            if is_one_line {
                text = text.replace(['\r', '\n'], "😀").repeat(2);
            }
            let encoding = if is_wide { Encoding::Utf16Little } else { Encoding::Utf8 };
            let mut browser = view_readme(&world, encoding.encode(&text).unwrap());
            browser.size = Size::new(width, 8);
            let top = |browser: &mut Browser, key| {
                browser.press(key).inner.app.file_view().unwrap().top_offset
            };
            let mut down = vec![top(&mut browser, "g")];
            while let next = top(&mut browser, "j")
                && Some(&next) != down.last()
            {
                down.push(next);
            }
            prop_assert_eq!(down.pop(), Some(top(&mut browser, "G")));
            for expected in down.into_iter().rev() {
                prop_assert_eq!(top(&mut browser, "k"), expected);
            }
            Ok(())
        },
    );
    result.unwrap();
}

fn no_bytes_keys_or_sizes_make_the_viewer_panic(coverage: Coverage) {
    let keys: Vec<_> = "jk ⇞gGwbeelhnN".chars().collect();
    let steps = prop::collection::vec((prop::sample::select(keys), 0..100u16, 0..12u16), 60);
    let result = crate::testing::deterministic_runner(coverage.pick(3, 20)).run(
        &(prop::collection::vec(any::<u8>(), 0..9000), steps),
        |(bytes, steps)| {
            let world = TestWorld::new("claw");
            let mut browser = view_readme(&world, &bytes);
            browser.send(Event::Paste("a".into())).press("\r");
            for (key, width, height) in steps {
                browser.size = Size::new(width, height);
                browser.press(&key.to_string()).backend();
                prop_assert!(
                    browser.inner.app.file_view().unwrap().top_offset <= bytes.len() as u64
                );
            }
            Ok(())
        },
    );
    result.unwrap();
}

#[test]
fn folders_fold_and_a_package_without_a_manual_says_so() {
    let world = TestWorld::new("haiku");
    let files = [
        ("bin/a", "12345"),
        ("data/a/b/one", "1"),
        ("data/a/b/two", "22"),
        ("data/licenses/MIT.txt", "x"),
    ];
    world.publish_samples(&[sample("a", "1-1", &files)]);
    let mut browser = Browser::of(&world, 80);
    browser.press("r").shows("a has no README or manual").press("\x1b\r\t\t\t").shows("▾ a/b/");
    browser.press("jjj\r").shows("▸ a/b/  (2)").press("ljj\r").shows("a data/a/b/two").shows("22");
    browser.press("\x1b").shows("▾ a/b/");
}

#[test]
fn a_damaged_member_is_not_shown_as_if_it_were_intact() {
    let world = TestWorld::new("svardos");
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, text) in [("APPINFO/A.LSM", "version: 1"), ("PROGS/README.TXT", "pay 100")] {
        zip.start_file(name, stored).unwrap();
        std::io::Write::write_all(&mut zip, text.as_bytes()).unwrap();
    }
    let mut bytes = zip.finish().unwrap().into_inner();
    let digit = memchr::memmem::find(&bytes, b"100").unwrap();
    bytes[digit] = b'9';
    test_support::write(world.path("source/a.svp"), bytes);
    Browser::of(&world, 160).press("r").shows("wrong CRC");
}

#[test]
fn capitals_of_any_alphabet_are_found_and_closing_help_returns_to_the_file() {
    let world = TestWorld::new("claw");
    let mut browser = view_readme(&world, "\n".repeat(50) + "Привет");
    browser.press("/привет\r").shows("Привет").press("?R\x1b").shows("Привет");
    browser.press("\x1b").burst("r?").press("\x1b").shows("a README");
}
