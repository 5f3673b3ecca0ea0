//! Files as format 1 has them, written out here so that a change in the code cannot hide.

use super::common::write;
use super::world::World;

#[test]
fn a_history_of_format_1_is_listed_and_undone() {
    let world = World::new("claw");
    let (folder, sum) = (
        world.path("data/targets").join(crate::base::checksum::key_for(
            &world.path("root").canonicalize().unwrap().to_string_lossy(),
        )),
        |text: &str| crate::base::checksum::Algorithm::Blake3.of_bytes(text.as_bytes()).hex,
    );
    let entry = r#"{"format":1,"data":{"id":1,"continues":null,"undoes":null,"token":"t","time":1700000000,"title":"upgrade a",
        "steps":[{"action":"upgrade","name":"a","version":"2","reason":"asked for","from":"1"}],
        "marks":[{"name":"a","before":"1","after":"2"}],"released":["a"],"ran_scripts":false,"output":["hello"]}}"#;
    let changes = r#"{"format":1,"data":[{"path":"d","before":"absent","after":"folder"},{"path":"l","before":{"link":"x"},"after":"absent"},
        {"path":"f","before":{"file":{"attributes":{"mode":384,"modified":{"secs_since_epoch":5,"nanos_since_epoch":0},"owner":null},
        "offset":0,"size":3,"blake3":"OLD"}},"after":{"file":"NEW"}}]}"#;
    write(folder.join("000001/entry.json"), entry);
    write(
        folder.join("000001/changes.json"),
        changes.replace("OLD", &sum("old")).replace("NEW", &sum("new")),
    );
    write(folder.join("000001/old.bin"), "old");
    write(folder.join("marks.json"), r#"{"format":1,"data":{"held":[],"automatic":{"a":"2"}}}"#);
    write(world.path("root/f"), "new");
    std::fs::create_dir(world.path("root/d")).unwrap();

    assert_eq!(world.run("undo").done[0].versions(), "2 > 1");
    let (files, marks) = (world.files(), world.open().unwrap().marks.clone());
    assert_eq!(
        (&files["f"], &*files["l"].0, files.get("d")),
        (&("file 600".into(), b"old".into()), "link to x", None)
    );
    assert!(marks.held.contains("a") && marks.is_automatic("a", "1"));
}

#[test]
fn a_journal_of_format_1_is_rolled_back_and_a_newer_one_is_left_alone() {
    let world = World::new("claw");
    let journal = r#"{"format":1,"data":{"token":"t","operations":[
        {"do":"add-folder","path":"d","staged":"PAWLWORK.TMP/N0","contents":["d/new"]},
        {"do":"add","path":"new","staged":"PAWLWORK.TMP/N1"},
        {"do":"replace","path":"f","staged":"PAWLWORK.TMP/N2","kept":"PAWLWORK.TMP/O2"},
        {"do":"remove","path":"gone","kept":"PAWLWORK.TMP/O3"},
        {"do":"drop-folder","path":"e","attributes":{"mode":448,"modified":null,"owner":null}},
        {"do":"seal","path":"d","mode":365}]}}"#;
    for (path, text) in [
        ("d/new", ""),
        ("new", ""),
        ("f", "new"),
        ("PAWLWORK.TMP/O2", "old"),
        ("PAWLWORK.TMP/O3", ""),
        ("PAWLWORK.TMP/JOURNAL", &journal.replace(":1,", ":2,")),
    ] {
        write(world.path("root").join(path), text);
    }
    assert!(world.open().err().unwrap().message.contains("from a newer pawl"));
    write(world.path("root/PAWLWORK.TMP/JOURNAL"), journal);
    assert!(world.open().unwrap().warnings[0].contains("has been rolled back"));
    let files = world.files();
    assert_eq!(files.keys().collect::<Vec<_>>(), ["e", "f", "gone", "unrelated"]);
    assert_eq!((&*files["e"].0, &files["f"].1[..]), ("folder 700", &b"old"[..]));
}
