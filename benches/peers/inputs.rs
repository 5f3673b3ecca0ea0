//! The inputs that are made for the benchmark, once.

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};

/// Makes `path` unless an earlier run has finished making it.
pub fn once(path: PathBuf, make: impl FnOnce(&Path)) -> PathBuf {
    if !path.exists() {
        let partial = path.with_file_name("partial");
        _ = fs::remove_dir_all(&partial);
        make(&partial);
        fs::rename(partial, &path).unwrap();
    }
    path
}

/// Text that compresses about as programs do, to a third.
fn filler(seed: usize, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size / 4];
    blake3::Hasher::new().update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes.iter().flat_map(|byte| [b'a' + byte % 16, b'a' + byte / 16, b'_', b' ']).collect()
}

/// A built package with files of 7.5 KB, a hundred to a folder.
pub fn kiss_tarball(path: &Path, name: &str, count: usize) {
    let record = format!("var/db/kiss/installed/{name}");
    let mut files: Vec<_> = (0..count)
        .map(|number| (format!("usr/share/{name}/{}/{number}", number / 100), filler(number, 7864)))
        .collect();
    files.extend([
        (format!("{record}/version"), b"1 1\n".to_vec()),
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
        header.set_mtime(1_700_000_000);
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, path, &bytes[..]).unwrap();
    }
    builder.into_inner().unwrap().finish().unwrap();
}

/// As many files to a package as the real ones have on average.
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

/// A SvarDOS package with files of 7.5 KB, a hundred to a folder.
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
