//! Runs the examples in the manual, so that they cannot go stale.
//!
//! An example is a `$ command` line in a `console` block, followed by its output. The examples of
//! one page run in order in a new demo, which is set up as the README describes.

use std::path::{Path, PathBuf};

use crate::sandbox::{PAWL, RunOutput, Sandbox, is_windows};

/// The folder in which the README tells the reader to create the demo.
const DEMO_FOLDER: &str = "/tmp/demo";
/// Does what the README's `cd` and `alias` do, and merges the two outputs as a terminal would.
const PRELUDE: &str = r#"exec 2>&1; cd demo; pawl() { "$PAWL" --config config.toml "$@"; }"#;

struct Example<'a> {
    command: &'a str,
    output: Vec<&'a str>,
}

/// Returns the paths of the README and the pages in `docs`.
fn pages() -> Vec<PathBuf> {
    let repository = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut pages = vec![repository.join("README.md")];
    for entry in std::fs::read_dir(repository.join("docs")).unwrap() {
        let path = entry.unwrap().path();
        if path.extension().is_some_and(|extension| extension == "md") {
            pages.push(path);
        }
    }
    pages
}

fn parse_examples(page: &str) -> Vec<Example<'_>> {
    let mut examples = Vec::new();
    let mut is_in_block = false;
    for line in page.lines() {
        if line.starts_with("```") {
            is_in_block = line == "```console";
        } else if is_in_block {
            match line.strip_prefix("$ ") {
                Some(command) => examples.push(Example { command, output: Vec::new() }),
                None => examples.last_mut().expect("output before any command").output.push(line),
            }
        }
    }
    examples
}

/// Replaces the digits of each date and time in `line` with zeros.
fn mask_times(line: &str) -> String {
    let mask_word = |word: &str| {
        let masked = word.replace(|character: char| character.is_ascii_digit(), "0");
        if masked == "0000-00-00" || masked == "00:00" { masked } else { word.to_owned() }
    };
    line.trim_end().split(' ').map(mask_word).collect::<Vec<_>>().join(" ")
}

/// Compares two outputs line by line. An expected line of `...` matches any number of lines.
fn output_matches(expected: &[&str], actual: &[&str]) -> bool {
    let Some((&line, rest)) = expected.split_first() else { return actual.is_empty() };
    if line == "..." {
        return (0..=actual.len()).any(|skipped| output_matches(rest, &actual[skipped..]));
    }
    actual.first().is_some_and(|first| mask_times(first) == mask_times(line))
        && output_matches(rest, &actual[1..])
}

/// Runs one example in the sandbox's demo, and describes the difference if it has gone stale.
fn find_difference(sandbox: &Sandbox, example: &Example<'_>) -> Option<String> {
    let script = format!("{PRELUDE}\n{}", example.command);
    let result =
        RunOutput::capture(sandbox.program("sh").args(["-ec", &script]).env("PAWL", &*PAWL));
    let demo = sandbox.path("demo").canonicalize().unwrap();
    let output = result.stdout.replace(demo.to_str().unwrap(), DEMO_FOLDER);
    let lines: Vec<_> = output.lines().collect();
    let should_fail = example.output.iter().any(|line| line.starts_with("error:"));
    let has_failed = result.code != 0;
    if has_failed == should_fail && output_matches(&example.output, &lines) {
        return None;
    }
    Some(format!(
        "$ {}\nThe manual shows:\n{}\nThe command exited with {} and printed:\n{output}",
        example.command,
        example.output.join("\n"),
        result.code
    ))
}

#[test]
fn the_examples_print_what_the_manual_shows() {
    // The examples show Unix paths and build KISS packages.
    if is_windows() {
        return;
    }
    let mut example_count = 0;
    let mut differences = Vec::new();
    for page in pages() {
        let text = std::fs::read_to_string(&page).unwrap();
        let examples = parse_examples(&text);
        if examples.is_empty() {
            continue;
        }
        example_count += examples.len();
        let sandbox = Sandbox::new("");
        sandbox.run_ok("demo demo");
        for example in &examples {
            if let Some(difference) = find_difference(&sandbox, example) {
                differences.push(format!("{}: {difference}", page.display()));
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(example_count >= 30, "found only {example_count} examples");
}

#[test]
fn only_an_ellipsis_or_a_time_may_differ() {
    assert!(output_matches(&["a", "...", "d"], &["a", "b", "c", "d"]));
    assert!(output_matches(&["1  2026-03-14 09:30"], &["1  2031-12-25 23:59"]));
    assert!(!output_matches(&["a 1.0"], &["a 1.1"]));
    assert!(!output_matches(&["a"], &["a", "b"]));
    assert!(!output_matches(&["...", "c"], &["a", "b"]));
}
