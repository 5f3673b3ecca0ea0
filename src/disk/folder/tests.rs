//! Tests that no operation on a folder disk can reach outside it through a link or a path.

use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Instant;

use test_support::{TIMEOUT, assert_same, files, write};

use crate::disk::{Attributes, DiskOpener, HostOpener, Root, TargetPath};

/// Tries each kind of operation on paths below `base`. Returns true if any of them read the
/// contents of the `outside` folder.
fn try_every_operation(root: &Root, base: &str) -> bool {
    let path = |name: &str| TargetPath::default().join_unchecked(base).join_unchecked(name);
    let inside_file = TargetPath::from_static("mine");
    let attributes = Attributes::with_mode(0o700);
    let was_read = root.read(&path("secret"), 100).is_ok_and(|bytes| bytes == b"secret")
        || root.list(&path("folder")).is_ok_and(|names| names == ["inner"]);
    _ = root.write(&inside_file, &attributes, b"");
    _ = root.write(&path("new"), &attributes, b"");
    _ = root.make_folder(&path("made"));
    _ = root.make_link(&path("link"), "x");
    _ = root.set_folder_attributes(&path("folder"), &attributes);
    _ = root.set_folder_attributes(&TargetPath::default().join_unchecked(base), &attributes);
    _ = root.try_hard_link(&inside_file, &path("hard"));
    _ = root.rename(&inside_file, &path("moved"));
    _ = root.rename(&path("secret"), &inside_file);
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
fn links_and_escaping_paths_cannot_reach_outside_the_disk() {
    let (folder, root) = root_with_outside_folder();
    let outside = folder.path().join("outside");
    symlink(&outside, folder.path().join("root/absolute")).unwrap();
    symlink("../outside", folder.path().join("root/relative")).unwrap();
    let before = files(folder.path());
    for base in
        ["absolute", "relative", "../outside", "real/../../outside", outside.to_str().unwrap()]
    {
        assert!(!try_every_operation(&root, base), "{base}");
    }
    std::fs::remove_file(folder.path().join("root/mine")).unwrap();
    assert_same(&before, &files(folder.path()));
}

#[test]
fn a_link_swapped_in_during_a_call_cannot_reach_outside_the_disk() {
    let (folder, root) = root_with_outside_folder();
    let [outside, real, link, swapped] =
        ["outside", "root/real", "root/link", "root/swapped"].map(|path| folder.path().join(path));
    symlink(&outside, &link).unwrap();
    let before = files(&outside);
    let is_done = AtomicBool::new(false);
    let swaps = AtomicUsize::new(0);
    let was_read = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                for path in [&real, &link] {
                    std::fs::rename(path, &swapped)
                        .and_then(|()| std::fs::rename(&swapped, path))
                        .unwrap();
                }
                swaps.fetch_add(1, Ordering::Relaxed);
            }
        });
        // Keep trying until the other thread has made enough swaps for the two to have raced.
        let first_swap = swaps.load(Ordering::Relaxed);
        let deadline = Instant::now() + TIMEOUT;
        let has_overlapped = || swaps.load(Ordering::Relaxed) > first_swap + 100;
        let mut tries = (0..)
            .take_while(|&tries| tries < 3000 || !has_overlapped() && Instant::now() < deadline);
        let was_read = tries.any(|_| try_every_operation(&root, "swapped"));
        is_done.store(true, Ordering::Relaxed);
        was_read
    });
    assert!(!was_read && swaps.into_inner() > 100);
    assert_same(&before, &files(&outside));
}
