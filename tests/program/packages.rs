//! Builds CLAW, SvarDOS and KISS packages for tests, without using any of pawl's code.

use std::io::{Cursor, Write};
use std::os::unix::fs::PermissionsExt;

use crate::sandbox::Sandbox;

/// Returns an uncompressed ZIP archive of these (name, contents) entries.
pub fn zip(entries: &[(&str, &str)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, text) in entries {
        zip.start_file(
            *name,
            zip::write::SimpleFileOptions::default()
                .compression_method(zip::CompressionMethod::Stored),
        )
        .unwrap();
        zip.write_all(text.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Returns a tar archive of these (name, contents) entries. Contents of `-> x` make a symlink to
/// `x`. Names go straight into the header, because the tar crate would reject unsafe ones.
pub fn tar(entries: &[(&str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, text) in entries {
        let mut header = tar::Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_mode(0o755);
        let data = match text.strip_prefix("-> ") {
            Some(destination) => {
                header.set_entry_type(tar::EntryType::Symlink);
                header.set_link_name(destination).map(|()| "").unwrap()
            }
            None => text,
        };
        header.set_size(data.len() as u64);
        header.set_cksum();
        builder.append(&header, data.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

impl Sandbox {
    /// Adds a CLAW package to `repo` and rebuilds the index. Each file contains `NAME VERSION`.
    pub fn add_claw_package(
        &self,
        name: &str,
        version: u32,
        dependencies: &[&str],
        files: &[&str],
    ) {
        let lines = dependencies
            .iter()
            .map(|dependency| format!("?{dependency}\n"))
            .chain(files.iter().map(|file| format!("+{file}\n")));
        let script = lines.collect::<String>()
            + &format!(
                "/data\n/data/app-claw\n+data/app-claw/{name}.c2x\n+data/app-claw/{name}.{version}.c2p\n"
            );
        self.write(&format!("repo/data/app-claw/{name}.c2x"), script);
        self.write(
            &format!("repo/data/app-claw/{name}.{version}.c2p"),
            format!("{name}\nAbout {name}\nv{version} deps {}", dependencies.join(", ")),
        );
        files
            .iter()
            .for_each(|file| self.write(&format!("repo/{file}"), format!("{name} {version}")));
        self.shell("cd repo/data/app-claw; ls *.c2p *.c2x > local.c2l");
    }

    /// Adds a SvarDOS package to `repo`. Each file contains `NAME VERSION`, and `extra_lsm` is
    /// appended to the package's LSM (metadata) file.
    pub fn add_svardos_package(&self, name: &str, version: &str, extra_lsm: &str, files: &[&str]) {
        let lsm_name = format!("APPINFO/{name}.LSM");
        let lsm = format!("version: {version}\r\ndescription: about {name}\r\n{extra_lsm}");
        let text = format!("{name} {version}");
        let entries: Vec<_> = [(&*lsm_name, &*lsm)]
            .into_iter()
            .chain(files.iter().map(|file| (*file, &*text)))
            .collect();
        self.write(&format!("repo/{name}-{version}.svp"), zip(&entries));
    }

    /// Writes an executable `sh -e` script.
    pub fn write_script(&self, relative: &str, body: &str) {
        self.write(relative, format!("#!/bin/sh -e\n{body}\n"));
        std::fs::set_permissions(self.path(relative), std::fs::Permissions::from_mode(0o755))
            .unwrap();
    }

    /// Adds a KISS recipe to `repo`, or updates it. `install` is its build script, which runs in
    /// the package's destination folder and can call `put PATH TEXT` to create a one-line file.
    pub fn add_kiss_recipe(&self, name: &str, version: u32, depends: &str, install: &str) {
        self.write(&format!("repo/{name}/version"), format!("{version} 1\n"));
        self.write_script(
            &format!("repo/{name}/build"),
            &format!(
                "cd \"$1\"\nput() {{ mkdir -p \"${{1%/*}}\"; echo \"$2\" > \"$1\"; }}\n{install}"
            ),
        );
        if !depends.is_empty() {
            self.write(&format!("repo/{name}/depends"), format!("{depends}\n"));
        }
    }
}
