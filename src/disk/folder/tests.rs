//! A folder lets no call out of itself, whatever is put in the way.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use test_support::{TIMEOUT, assert_same, files, write};

use crate::disk::{Attributes, DiskOpener, HostOpener, Root, TargetPath};

/// Tries every call on `below`. Returns whether any could read what is there.
fn try_every_operation(root: &Root, below: &str) -> bool {
    let path = |name: &str| TargetPath::default().join_unchecked(below).join_unchecked(name);
    let mine = TargetPath::from_static("mine");
    let attributes = Attributes::with_mode(0o700);
    let was_read = root.read(&path("secret"), 100).is_ok_and(|bytes| bytes == b"secret")
        || root.list(&path("folder")).is_ok_and(|names| names == ["inner"]);
    _ = root.write(&mine, &attributes, b"");
    _ = root.write(&path("new"), &attributes, b"");
    _ = root.make_folder(&path("made"));
    _ = root.make_link(&path("link"), "x");
    _ = root.set_folder_attributes(&path("folder"), &attributes);
    _ = root.set_folder_attributes(&TargetPath::default().join_unchecked(below), &attributes);
    _ = root.try_hard_link(&mine, &path("hard"));
    _ = root.rename(&mine, &path("moved"));
    _ = root.rename(&path("secret"), &mine);
    _ = root.remove_file(&path("secret"));
    _ = root.remove_folder_recursively(&path("folder"));
    was_read
}

fn root_with_outside_folder() -> (tempfile::TempDir, Root) {
    let folder = tempfile::tempdir().unwrap();
    write(folder.path().join("outside/secret"), "secret");
    write(folder.path().join("outside/folder/inner"), "");
    std::fs::create_dir_all(folder.path().join("root/real")).unwrap();
    let root = HostOpener.open(&folder.path().join("root")).unwrap().into();
    (folder, root)
}

#[test]
fn no_link_and_no_path_leads_outside() {
    let (folder, root) = root_with_outside_folder();
    let outside = folder.path().join("outside");
    symlink(&outside, folder.path().join("root/absolute")).unwrap();
    symlink("../outside", folder.path().join("root/relative")).unwrap();
    let before = files(folder.path());
    for below in
        ["absolute", "relative", "../outside", "real/../../outside", outside.to_str().unwrap()]
    {
        assert!(!try_every_operation(&root, below), "{below}");
    }
    std::fs::remove_file(folder.path().join("root/mine")).unwrap();
    assert_same(&before, &files(folder.path()));
}

#[test]
fn nor_does_a_link_that_takes_a_folders_place_meanwhile() {
    let (folder, root) = root_with_outside_folder();
    let [outside, real, link, swapped] =
        ["outside", "root/real", "root/link", "root/swapped"].map(|path| folder.path().join(path));
    symlink(&outside, &link).unwrap();
    let before = files(&outside);
    let is_over = AtomicBool::new(false);
    let swaps = AtomicUsize::new(0);
    let was_read = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                for path in [&real, &link] {
                    std::fs::rename(path, &swapped)
                        .and_then(|()| std::fs::rename(&swapped, path))
                        .unwrap();
                }
                swaps.fetch_add(1, Ordering::Relaxed);
            }
        });
        // The tries go on until the other thread has had its turn too.
        let first_swap = swaps.load(Ordering::Relaxed);
        let deadline = Instant::now() + TIMEOUT;
        let has_overlapped = || swaps.load(Ordering::Relaxed) > first_swap + 100;
        let mut tries = (0..)
            .take_while(|&tries| tries < 3000 || !has_overlapped() && Instant::now() < deadline);
        let was_read = tries.any(|_| try_every_operation(&root, "swapped"));
        is_over.store(true, Ordering::Relaxed);
        was_read
    });
    assert!(!was_read && swaps.into_inner() > 100);
    assert_same(&before, &files(&outside));
}
