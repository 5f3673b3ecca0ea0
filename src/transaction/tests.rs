//! Tests recovery from a journal written out as literal JSON, so that a change of format is caught.

use test_support::write;

use crate::testing::world::TestWorld;

#[test]
fn a_journal_of_format_1_is_rolled_back_and_a_newer_one_is_left_alone() {
    let world = TestWorld::new("claw");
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
        ("PAWLWORK.TMP/JOURNAL", &journal.replace(":1,", ":3,")),
    ] {
        write(world.path("root").join(path), text);
    }
    assert!(world.load_snapshot().err().unwrap().message.contains("newer version of pawl"));
    write(world.path("root/PAWLWORK.TMP/JOURNAL"), journal);
    assert!(world.load_snapshot().unwrap().warnings[0].contains("has been rolled back"));
    let files = world.files();
    assert_eq!(files.keys().collect::<Vec<_>>(), ["e", "f", "gone", "unrelated"]);
    assert_eq!((&*files["e"].0, &files["f"].1[..]), ("folder 700", &b"old"[..]));
}
