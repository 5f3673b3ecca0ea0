//! Generates the benchmark's input files, which later runs reuse.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Calls `make` to create `path`, unless an earlier run has finished creating it.
pub fn once(path: PathBuf, make: impl FnOnce(&Path)) -> PathBuf {
    if !path.exists() {
        let partial = path.with_file_name("partial");
        _ = fs::remove_dir_all(&partial);
        make(&partial);
        fs::rename(partial, &path).unwrap();
    }
    path
}

/// Returns text that compresses to about a third, as programs do.
fn filler(seed: usize, size: usize) -> Vec<u8> {
    let bytes = noise(seed, size / 4);
    bytes.iter().flat_map(|byte| [b'a' + byte % 16, b'a' + byte / 16, b'_', b' ']).collect()
}

/// Describes a built KISS package, with files of 7.5 KB and a hundred files in each folder.
#[derive(Clone, Copy)]
pub struct Tarball {
    pub name: &'static str,
    pub files: usize,
    pub is_random: bool,
    /// In version 2, every hundredth file has new contents, and all files have a new time.
    pub version: usize,
}

impl Tarball {
    pub const fn of_text(name: &'static str, files: usize) -> Self {
        Self { name, files, is_random: false, version: 1 }
    }

    pub fn folders(self) -> impl Iterator<Item = String> {
        (0..self.files.div_ceil(100)).map(move |folder| format!("usr/share/{}/{folder}", self.name))
    }
}

pub fn noise(seed: usize, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

pub fn kiss_tarball(path: &Path, Tarball { name, files: count, is_random, version }: Tarball) {
    let record = format!("var/db/kiss/installed/{name}");
    let file = |number: usize| {
        let seed = if number.is_multiple_of(100) { number + count * (version - 1) } else { number };
        (
            format!("usr/share/{name}/{}/{number}", number / 100),
            if is_random { noise(seed, 7864) } else { filler(seed, 7864) },
        )
    };
    let mut files: Vec<_> = (0..count).map(file).collect();
    files.extend([
        (format!("{record}/version"), format!("{version} 1\n").into()),
        (format!("{record}/manifest"), Vec::new()),
    ]);
    let folders = files.iter().flat_map(|(path, _)| {
        path.match_indices('/').map(|(at, _)| format!("/{}/\n", &path[..at]))
    });
    let lines: std::collections::BTreeSet<_> =
        folders.chain(files.iter().map(|(path, _)| format!("/{path}\n"))).collect();
    files.last_mut().unwrap().1 = lines.into_iter().rev().collect::<String>().into();
    let mut builder = tar::Builder::new(flate2::write::GzEncoder::new(
        fs::File::create(path).unwrap(),
        flate2::Compression::default(),
    ));
    for (path, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_mode(0o644);
        header.set_mtime(1_700_000_000 + version as u64 - 1);
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, path, &bytes[..]).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap();
}

/// Writes `count` SvarDOS packages, each with as many files as the average real package.
pub fn svardos_folder(folder: &Path, count: usize) {
    fs::create_dir_all(folder).unwrap();
    for number in 0..count {
        let mut zip =
            zip::ZipWriter::new(fs::File::create(folder.join(format!("p{number}.svp"))).unwrap());
        let lsm = (
            format!("APPINFO/P{number}.LSM"),
            format!("version: 1.{number}\r\ndescription: sample package number {number}\r\n")
                .into_bytes(),
        );
        for (name, bytes) in (0..23)
            .map(|file| (format!("PROGS/P{number}/F{file}.DAT"), filler(file, 200)))
            .chain([lsm])
        {
            zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(&bytes).unwrap();
        }
        zip.finish().unwrap();
    }
}

/// Writes a SvarDOS package with files of 7.5 KB and a hundred files in each folder.
pub fn svp(path: &Path, count: usize) {
    let mut zip = zip::ZipWriter::new(fs::File::create(path).unwrap());
    let file = |number| (format!("PROGS/P/D{}/F{number}.DAT", number / 100), filler(number, 7864));
    let lsm = ("APPINFO/P.LSM".into(), b"version: 1\r\n".to_vec());
    for (name, bytes) in (0..count).map(file).chain([lsm]) {
        zip.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(&bytes).unwrap();
    }
    zip.finish().unwrap();
}

/// Writes stand-ins for the three boot packages, with a program of 100 KB as the package `p`, a file
/// to copy, and a boot sector for mformat.
pub fn boot_packages(folder: &Path) {
    fs::create_dir_all(folder).unwrap();
    for (name, file, size) in [
        ("kernledr", "KERNEL.SYS", 59_000),
        ("svarcom", "COMMAND.COM", 23_000),
        ("pkg", "BIN/PKG.EXE", 20_000),
    ] {
        let mut zip =
            zip::ZipWriter::new(fs::File::create(folder.join(format!("{name}.svp"))).unwrap());
        let lsm = format!("APPINFO/{name}.LSM");
        for (entry, bytes) in [(file, noise(size, size)), (&lsm, b"version: 1\r\n".to_vec())] {
            zip.start_file(entry, zip::write::SimpleFileOptions::default()).unwrap();
            zip.write_all(&bytes).unwrap();
        }
        zip.finish().unwrap();
    }
    svp(&folder.join("p.svp"), 13);
    fs::write(folder.join("FLASH.EXE"), noise(1, 200_000)).unwrap();
    fs::write(folder.join("boot.bin"), include_bytes!("../../src/disk/image/boot_code/fat12.bin"))
        .unwrap();
}

pub fn kiss_folder(folder: &Path, count: usize) {
    for number in 0..count {
        let package = folder.join(format!("p{number}"));
        fs::create_dir_all(&package).unwrap();
        let depends = format!("p{}\np{} make\n", number / 2, number / 3);
        for (name, text) in [
            ("version", "1.0 1\n"),
            ("build", "#!/bin/sh\n"),
            ("depends", &depends),
            ("README", "A sample package.\n"),
        ] {
            fs::write(package.join(name), text).unwrap();
        }
    }
}
