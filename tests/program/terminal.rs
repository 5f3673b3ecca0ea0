//! The built program in a pseudo-terminal.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use test_support::{copy, corpus};

use crate::sandbox::{PAWL, Sandbox, eventually};
use crate::server::{Reply, Server};

pub struct Terminal {
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    child: Box<dyn Child + Send + Sync>,
    /// What is on the screen, and how many bytes have been written to it.
    screen: Arc<Mutex<(vt100::Parser, usize)>>,
}

impl Terminal {
    pub fn start(sandbox: &Sandbox, program: &str, line: &str) -> Self {
        let pair = native_pty_system()
            .openpty(PtySize { rows: 24, cols: 80, ..PtySize::default() })
            .unwrap();
        let mut command = CommandBuilder::new(program);
        command.env_clear();
        sandbox.environment().into_iter().for_each(|(name, value)| command.env(name, value));
        command.args(sandbox.arguments(line));
        command.cwd(sandbox.path(""));
        let child = pair.slave.spawn_command(command).unwrap();
        let screen = Arc::new(Mutex::new((
            vt100::Parser::new(24.try_into().unwrap(), 80.try_into().unwrap(), 0),
            0,
        )));
        let mut output = pair.master.try_clone_reader().unwrap();
        let shared = screen.clone();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                let mut shared = shared.lock().unwrap();
                shared.0.process(&buffer[..count]);
                shared.1 += count;
            }
        });
        Self { keyboard: pair.master.take_writer().unwrap(), master: pair.master, child, screen }
    }

    fn look<T>(&self, at: impl FnOnce(&vt100::Screen) -> T) -> T {
        at(self.screen.lock().unwrap().0.screen())
    }

    /// Types, and waits until the screen shows `words`.
    #[track_caller]
    pub fn press(&mut self, keys: &str, words: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        eventually(
            || format!("\"{words}\" in:\n{}", self.look(vt100::Screen::contents)),
            || self.look(vt100::Screen::contents).contains(words),
        );
        self
    }

    /// Waits for the program to exit.
    fn succeeds(&mut self) -> bool {
        let _watchdog = test_support::Watchdog::start(self.child.process_id().unwrap());
        self.child.wait().unwrap().success()
    }

    #[track_caller]
    pub fn ends_restored(&mut self) {
        assert!(self.succeeds());
        let is_restored = |screen: &vt100::Screen| {
            !screen.alternate_screen()
                && !screen.hide_cursor()
                && screen.mouse_protocol_mode() == vt100::MouseProtocolMode::None
        };
        eventually(|| "the terminal to be restored".into(), || self.look(is_restored));
        assert!(format!("{:?}", self.master.get_termios().unwrap().local_flags).contains("ICANON"));
    }

    fn install_and_remove(&mut self, name: &str, check: impl Fn(bool)) {
        self.press("", " of ")
            .press(&format!("/{name}\r"), &format!("/ {name}"))
            // Its row, which a list that is still being read does not have.
            .press("", &format!("   {name} "))
            .press("i", "y apply")
            .press("y", "Done");
        check(true);
        self.press("d", "Remove 1").press("y", "Remove 1: ");
        check(false);
        self.press("q", "").ends_restored();
    }
}

#[test]
fn with_nothing_configured_the_demo_opens_and_really_installs() {
    let sandbox = Sandbox::new("");
    let file =
        "home/.local/share/pawl/demo/targets/haiku/system/packages/kinescope-1.8.0-1-x86_64.hpkg";
    Terminal::start(&sandbox, &PAWL, "")
        .press("", "DEMO")
        .install_and_remove("kinescope", |there| assert_eq!(sandbox.has(file), there));
}

#[test]
fn idle_it_draws_nothing_and_sigterm_restores_the_terminal() {
    let mut sandbox = Sandbox::demo("Haiku");
    sandbox.variables.extend([("NO_COLOR", "1".into()), ("LANG", "C".into())]);
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal.press("", "x driftwood");
    let is_plain = |screen: &vt100::Screen| {
        screen.contents().is_ascii()
            && (0..24).all(|row| screen.cell(row, 2).unwrap().fgcolor() == vt100::Color::Default)
    };
    assert!(terminal.look(is_plain));
    let written = |terminal: &Terminal| {
        std::thread::sleep(std::time::Duration::from_millis(400));
        terminal.screen.lock().unwrap().1
    };
    eventually(|| "drawing to stop".into(), || written(&terminal) == written(&terminal));
    sandbox.shell(&format!("kill {}", terminal.child.process_id().unwrap()));
    terminal.ends_restored();
}

#[test]
fn the_list_moves_while_a_download_hangs_and_x_cancels_it() {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::of(&sandbox.path("demo/sources/Orchard"));
    let before = sandbox.files("root");
    server
        .answer(|request| request.path.ends_with(".hpkg").then(|| Reply::Stall(vec![0; 300], 10)));
    sandbox.options = format!("--root root --source {}", server.url);
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal
        .press("", "almanac")
        .press("i", "y apply")
        .press("y", "x cancel")
        .press("G", "tzbook")
        .press("\r", "Time zone rules")
        .press("x", "Cancelled");
    assert!(before == sandbox.files("root"));
    terminal.press("q", "").ends_restored();
}

#[test]
fn the_cached_index_is_on_screen_with_its_age_while_the_server_is_silent() {
    let (sandbox, server, _) = crate::network::served();
    sandbox.ok("refresh");
    sandbox.write("c.toml", "timeout = 600");
    server.answer(|_| Some(Reply::Stall(vec![0; 9], 0)));
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal
        .press("", "x cancel")
        .press("", "index under a minute old")
        .press("/pressure", "easel");
    terminal.press("\rq", "").ends_restored();
}

#[test]
fn the_browser_hands_over_the_terminal_for_a_password_and_comes_back() {
    let mut sandbox = crate::kiss::sandbox();
    let pawl = crate::kiss_builds::needing_a_password(&mut sandbox);
    let mut terminal = Terminal::start(&sandbox, &pawl, "");
    terminal.press("", "layout").press("i", "y apply").press("y", "Password:");
    assert!(!terminal.look(vt100::Screen::alternate_screen));
    terminal.press("sesame\r", "Install 1: layout").press("q", "").ends_restored();
    assert!(sandbox.has("root/usr/sbin"));
}

#[test]
fn a_command_asks_on_a_terminal() {
    let sandbox = Sandbox::demo("Haiku");
    let answer = |keys, words| {
        Terminal::start(&sandbox, &PAWL, "install tzbook")
            .press("", "[y/N]")
            .press(keys, words)
            .succeeds()
    };
    assert!(!answer("\r", "nothing was changed"));
    assert!(answer("y\r", "Done."));
}

#[test]
fn unpack_and_mirror_ask_only_before_they_replace_something() {
    for (line, folder) in [("unpack app out", "out"), ("mirror stick", "stick")] {
        let sandbox = Sandbox::new("--source repo");
        let file = format!("{folder}/apps/app.lua");
        sandbox.claw("app", 1, &[], &["apps/app.lua"]);
        assert!(Terminal::start(&sandbox, &PAWL, line).succeeds());
        sandbox.write(&file, "mine");
        sandbox.claw("app", 2, &[], &["apps/app.lua"]);
        for (keys, words, contents) in
            [("\r", "nothing was changed", "mine"), ("y\r", "rescued", "app 2")]
        {
            let mut terminal = Terminal::start(&sandbox, &PAWL, line);
            let succeeds = terminal.press("", "[y/N]").press(keys, words).succeeds();
            assert_eq!((succeeds, &*sandbox.read(&file)), (keys != "\r", contents));
        }
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_real_packages_are_installed_and_removed_from_folders_and_over_http() {
    let server = Server::of(&corpus(""));
    for base in [corpus("").display().to_string(), format!("{}/", server.url)] {
        let sandbox = Sandbox::new(&format!(
            "--root root --source {base}haiku/ports --source {base}haiku/base"
        ));
        copy(&corpus("haiku/volume"), &sandbox.path("root"));
        Terminal::start(&sandbox, &PAWL, "").press("", "1,472 packages").install_and_remove(
            "smplayer",
            |there| {
                assert_eq!(
                    (
                        sandbox.installed().contains(&"smplayer".into()),
                        sandbox.installed().contains(&"mplayer".into())
                    ),
                    (there, true)
                );
            },
        );
        let sandbox = Sandbox::new(&format!("--root root --source {base}claw/repo"));
        Terminal::start(&sandbox, &PAWL, "").press("", "31 packages").install_and_remove(
            "app-claw",
            |there| {
                assert_eq!(
                    (sandbox.has("root/apps/app-claw.lua"), sandbox.has("root/init.lua")),
                    (there, true)
                );
            },
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_browser_has_nothing_open_on_a_target() {
    let sandbox = Sandbox::new("");
    sandbox.ok("demo demo");
    let mut terminal = Terminal::start(&sandbox, &PAWL, "--config demo/config.toml");
    terminal.press("", "almanac").press("/almanac\ri", "y apply").press("y", "Done");
    terminal.press("\r2", "burrow").press("3", "app-chat").press("4", "toolbox");
    let open = || {
        let files = std::fs::read_dir(format!("/proc/{}/fd", terminal.child.process_id().unwrap()));
        let paths = files.unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        paths.filter(|path| path.to_string_lossy().contains("/demo/")).collect::<Vec<_>>()
    };
    eventually(|| format!("{:?} to be closed", open()), || open().is_empty());
    terminal.press("q", "").ends_restored();
}

#[test]
fn disks_in_the_usual_places_open_without_being_named() {
    let sandbox = Sandbox::new("");
    sandbox.ok("demo demo");
    let disks =
        "home/.local/share/PrismLauncher/instances/Tekkit/minecraft/saves/Isle/opencomputers";
    copy(&sandbox.path("demo/targets/claw"), &sandbox.path(format!("{disks}/7f3a")));
    copy(&sandbox.path("demo/targets/svardos"), &sandbox.path("home/old games"));
    let commands = "[autoexec]\r\nmount a ~/gone\r\n@MOUNT C \"~/old games\" -freesize 100\r\n";
    sandbox.write("home/.dosbox/dosbox-0.74-3.conf", commands);
    sandbox.exits(2, "list").says("this needs a target");
    Terminal::start(&sandbox, &PAWL, "")
        .press("", "old games")
        .press("", "scribe")
        .press("]", "7f3a")
        .press("a", "Or one that is on this machine")
        .press("\x1b[B\x1b[B\r", "KittenOS, with")
        .press("\x03", "")
        .ends_restored();
}
