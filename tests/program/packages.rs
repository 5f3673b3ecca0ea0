//! Sample packages, made without any of pawl's code.

use std::io::{Cursor, Write};
use std::os::unix::fs::PermissionsExt;

use crate::sandbox::Sandbox;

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

/// Names are written raw, since the tar crate would refuse the bad ones. `-> x` makes a link.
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
    /// In `repo`, with each file holding its package's name and version.
    pub fn claw(&self, name: &str, version: u32, needs: &[&str], files: &[&str]) {
        let lines = needs
            .iter()
            .map(|need| format!("?{need}\n"))
            .chain(files.iter().map(|file| format!("+{file}\n")));
        let script = lines.collect::<String>()
            + &format!(
                "/data\n/data/app-claw\n+data/app-claw/{name}.c2x\n+data/app-claw/{name}.{version}.c2p\n"
            );
        self.write(&format!("repo/data/app-claw/{name}.c2x"), script);
        self.write(
            &format!("repo/data/app-claw/{name}.{version}.c2p"),
            format!("{name}\nAbout {name}\nv{version} deps {}", needs.join(", ")),
        );
        files
            .iter()
            .for_each(|file| self.write(&format!("repo/{file}"), format!("{name} {version}")));
        self.shell("cd repo/data/app-claw; ls *.c2p *.c2x > local.c2l");
    }

    /// In `repo`. `more` is added to its LSM.
    pub fn svp(&self, name: &str, version: &str, more: &str, files: &[&str]) {
        let lsm_name = format!("APPINFO/{name}.LSM");
        let lsm = format!("version: {version}\r\ndescription: about {name}\r\n{more}");
        let text = format!("{name} {version}");
        let entries: Vec<_> = [(&*lsm_name, &*lsm)]
            .into_iter()
            .chain(files.iter().map(|file| (*file, &*text)))
            .collect();
        self.write(&format!("repo/{name}-{version}.svp"), zip(&entries));
    }

    pub fn script(&self, relative: &str, body: &str) {
        self.write(relative, format!("#!/bin/sh -e\n{body}\n"));
        std::fs::set_permissions(self.path(relative), std::fs::Permissions::from_mode(0o755))
            .unwrap();
    }

    /// In `repo`. `install` runs in the folder that the package installs into.
    pub fn kiss(&self, name: &str, version: u32, depends: &str, install: &str) {
        self.write(&format!("repo/{name}/version"), format!("{version} 1\n"));
        self.script(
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
