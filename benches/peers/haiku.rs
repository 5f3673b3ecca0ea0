//! Generates a Haiku repository for runs that have no corpus.
//!
//! It has as many packages as the real HaikuPorts index, with libraries, development and source
//! packages and a few unmet requirements. Its text is more regular than real text, so figures from
//! it should be compared only with each other.

use std::fs;
use std::path::Path;

use pawl::internals::timing::{write_haiku_index, write_haiku_repository};
use serde_json::{Value, json};

use crate::inputs::noise;

const PACKAGES: usize = 2333;
/// The words that the benchmark searches for are among these.
const WORDS: [&str; 32] = [
    "python", "chess", "dns", "sdl", "mixer", "audio", "video", "image", "text", "editor",
    "server", "client", "game", "font", "archive", "network", "parser", "engine", "viewer",
    "player", "mail", "shell", "math", "xml", "crypto", "terminal", "graph", "disk", "print",
    "map", "clock", "build",
];

fn word(byte: u8) -> &'static str {
    WORDS[usize::from(byte) % WORDS.len()]
}

fn sentence(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| word(byte)).collect::<Vec<_>>().join(" ")
}

/// Each project has three packages: the program, its development files and its source.
fn package(number: usize, copy: usize) -> Value {
    let project = number / 3;
    let name_of = |project: usize| {
        let bytes = noise(project, 2);
        format!("{}_{}{project}_c{copy}", word(bytes[0]), word(bytes[1]))
    };
    let name = name_of(project);
    let bytes = noise(project, 64);
    let mut package = json!({
        "version": "1.0-1",
        "summary": sentence(&bytes[2..7]),
        "description": sentence(&bytes[7..60]),
        "replaces": [],
    });
    match number % 3 {
        0 => {
            // Like real programs, most depend on a few of the oldest libraries.
            let needed = bytes[60..].iter().map(|&byte| usize::from(byte));
            let libraries = needed.filter(|&other| other < project);
            let mut requires: Vec<_> =
                libraries.map(|other| format!("lib:lib{} >= 1.0", name_of(other))).collect();
            requires.push(if project % 100 == 99 { "lib:libabsent" } else { "haiku" }.into());
            package["name"] = json!(name);
            package["provides"] =
                json!([format!("lib:lib{name} = 1.0"), format!("cmd:{name} = 1.0")]);
            package["requires"] = json!(requires);
        }
        1 => {
            package["name"] = json!(format!("{name}_devel"));
            package["provides"] = json!([format!("devel:lib{name} = 1.0")]);
            package["requires"] = json!([format!("{name} >= 1.0")]);
        }
        _ => {
            package["name"] = json!(format!("{name}_source"));
            package["fields"] = json!({ "architecture": "source" });
        }
    }
    package
}

/// Writes the sources `ports` and `base`, a boot `volume`, and `packages.json` for libsolv.
pub fn generate(top: &Path, copies: usize) {
    let ports = (0..copies).flat_map(|copy| (0..PACKAGES).map(move |number| package(number, copy)));
    let ports = Value::from_iter(ports).to_string();
    write_haiku_index(&top.join("ports"), &ports).unwrap();
    fs::write(top.join("packages.json"), ports).unwrap();

    let base = json!([{ "name": "haiku", "version": "1-1", "summary": "The base system" }]);
    write_haiku_repository(&top.join("base"), &base.to_string()).unwrap();
    let file = "haiku-1-1-x86_64.hpkg";
    let installed = top.join("volume/system/packages");
    fs::create_dir_all(installed.join("administrative")).unwrap();
    fs::copy(top.join("base/packages").join(file), installed.join(file)).unwrap();
    fs::write(installed.join("administrative/activated-packages"), format!("{file}\n")).unwrap();
}
