//! Writes a [`Sample`] package, for the demo and the tests, as a KISS recipe.

use std::path::Path;

use crate::base::atomic::{replace_file, replace_with_bytes};
use crate::base::{IoContext, Result, platform};
use crate::systems::sample::{Sample, link_destination};

/// Writes a recipe into `folder`. Its build script creates the sample's files itself, so the recipe
/// has no sources and needs only sh.
pub fn write_recipe(folder: &Path, sample: &Sample) -> Result<()> {
    let (version, release) = sample.version.rsplit_once('-').unwrap_or((&sample.version, "1"));
    let mut build = format!("#!/bin/sh -e\n\necho \"building {} $2\"\n", sample.name);
    for (path, text) in &sample.files {
        let (parent, _) = path.rsplit_once('/').unwrap_or_default();
        build += &format!("\necho \"  INSTALL /{path}\"\nmkdir -p \"$1/{parent}\"\n");
        if !path.ends_with('/') {
            build += &match link_destination(text) {
                Some(destination) => format!("ln -s \"{destination}\" \"$1/{path}\"\n"),
                None => format!("cat > \"$1/{path}\" <<'END'\n{}\nEND\n", text.trim_end()),
            };
        }
        if text.starts_with("#!") {
            build += &format!("chmod 755 \"$1/{path}\"\n");
        }
    }
    build += sample.field("build").unwrap_or_default();
    let mut depends: Vec<_> = sample.requires.iter().map(|name| format!("{name}\n")).collect();
    depends.extend(sample.build_requires.iter().map(|name| format!("{name} make\n")));
    depends.sort_unstable();
    let readme = format!(
        "{}\n{}\n\n{}.\n\n{}",
        sample.name,
        "_".repeat(40),
        sample.summary,
        sample.description
    );
    for (name, text) in [
        ("version", format!("{version} {release}\n")),
        ("depends", depends.concat()),
        ("README", readme),
    ] {
        if !text.is_empty() {
            replace_with_bytes(&folder.join(name), text.as_bytes())?;
        }
    }
    let hooks = ["post-install", "pre-remove"]
        .into_iter()
        .filter_map(|name| Some((name, sample.field(name)?)));
    hooks.chain([("build", &*build)]).try_for_each(|(name, script)| {
        let path = folder.join(name);
        replace_file(&path, |file| {
            std::io::Write::write_all(file, script.as_bytes())
                .and_then(|()| platform::set_mode(file, 0o755))
                .cannot("write", &path)
        })
    })
}
