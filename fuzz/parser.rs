//! Feeds libFuzzer's inputs to the parser that `PARSER` names. `run` starts it.

#![no_main]

use std::path::PathBuf;
use std::sync::LazyLock;

use pawl::internals::{PARSERS, Parser};

static CHOSEN: LazyLock<(Parser, PathBuf)> = LazyLock::new(|| {
    let name = std::env::var("PARSER").expect("PARSER is set");
    let (_, parser) = PARSERS.iter().find(|(known, _)| *known == name).expect("a parser's name");
    (*parser, std::env::temp_dir().join(format!("pawl-fuzz-{name}")))
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (parser, file) = &*CHOSEN;
    std::fs::write(file, bytes).expect("the temporary folder is writable");
    _ = parser(bytes, file);
});
