//! Tests that run pawl in a pseudo-terminal, and the [`Terminal`] helper that drives it.

use std::io::{Read, Write};
use std::sync::{Arc, Mutex};

use portable_pty::{Child, CommandBuilder, MasterPty, PtySize, native_pty_system};
use test_support::{copy, corpus};

use crate::sandbox::{PAWL, Sandbox, eventually};
use crate::server::{Reply, Server};

/// A program running in an 80 by 24 pseudo-terminal. A background thread feeds its output to a
/// terminal emulator, so a test can type keys and wait for text to appear on the screen.
pub struct Terminal {
    master: Box<dyn MasterPty + Send>,
    keyboard: Box<dyn Write + Send>,
    child: Box<dyn Child + Send + Sync>,
    /// The emulated screen, and the number of bytes that the program has written to it.
    screen: Arc<Mutex<(vt100::Parser, usize)>>,
}

impl Terminal {
    /// Starts `program` in the sandbox, with `line` and the sandbox's options as its arguments.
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

    fn with_screen<T>(&self, inspect: impl FnOnce(&vt100::Screen) -> T) -> T {
        inspect(self.screen.lock().unwrap().0.screen())
    }

    /// Types `keys`, then waits until the screen shows `expected`. An empty `expected` does not
    /// wait.
    #[track_caller]
    pub fn press_and_wait(&mut self, keys: &str, expected: &str) -> &mut Self {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self.wait_for(expected)
    }

    /// Waits until the screen shows `expected`.
    #[track_caller]
    pub fn wait_for(&mut self, expected: &str) -> &mut Self {
        eventually(
            || format!("\"{expected}\" in:\n{}", self.with_screen(vt100::Screen::contents)),
            || self.with_screen(vt100::Screen::contents).contains(expected),
        );
        self
    }

    /// Waits for the program to exit, and returns true if it succeeded.
    fn wait_for_success(&mut self) -> bool {
        let _watchdog = test_support::Watchdog::start(self.child.process_id().unwrap());
        self.child.wait().unwrap().success()
    }

    /// Asserts that the program exits successfully and restores the terminal: main screen, visible
    /// cursor, no mouse reporting, and line-buffered input.
    #[track_caller]
    pub fn assert_exits_and_restores(&mut self) {
        assert!(self.wait_for_success());
        let is_restored = |screen: &vt100::Screen| {
            !screen.alternate_screen()
                && !screen.hide_cursor()
                && screen.mouse_protocol_mode() == vt100::MouseProtocolMode::None
        };
        eventually(|| "the terminal to be restored".into(), || self.with_screen(is_restored));
        assert!(format!("{:?}", self.master.get_termios().unwrap().local_flags).contains("ICANON"));
    }

    /// Installs and removes a package in the browser, then quits. Calls `check(true)` after the
    /// install and `check(false)` after the removal.
    fn install_and_remove(&mut self, name: &str, check: impl Fn(bool)) {
        self.wait_for(" of ")
            .press_and_wait(&format!("/{name}\r"), &format!("/ {name}"))
            // Wait for the package's row, which is missing while the list is still loading.
            .wait_for(&format!("   {name} "))
            .press_and_wait("i", "y apply")
            .press_and_wait("y", "Done");
        check(true);
        self.press_and_wait("d", "Remove 1").press_and_wait("y", "Removed ");
        check(false);
        self.press_and_wait("q", "").assert_exits_and_restores();
    }
}

#[test]
fn with_nothing_configured_the_demo_opens_and_can_install_packages() {
    let sandbox = Sandbox::new("");
    let file =
        "home/.local/share/pawl/demo/targets/haiku/system/packages/kinescope-1.8.0-1-x86_64.hpkg";
    Terminal::start(&sandbox, &PAWL, "")
        .wait_for("DEMO")
        .install_and_remove("kinescope", |is_installed| {
            assert_eq!(sandbox.exists(file), is_installed)
        });
}

#[test]
fn an_idle_browser_draws_nothing_and_sigterm_restores_the_terminal() {
    let mut sandbox = Sandbox::demo("Haiku");
    sandbox.variables.extend([("NO_COLOR", "1".into()), ("LANG", "C".into())]);
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal.wait_for("x driftwood");
    let is_plain = |screen: &vt100::Screen| {
        screen.contents().is_ascii()
            && (0..24).all(|row| screen.cell(row, 2).unwrap().fgcolor() == vt100::Color::Default)
    };
    assert!(terminal.with_screen(is_plain));
    let written = |terminal: &Terminal| {
        std::thread::sleep(std::time::Duration::from_millis(400));
        terminal.screen.lock().unwrap().1
    };
    eventually(|| "drawing to stop".into(), || written(&terminal) == written(&terminal));
    sandbox.shell(&format!("kill {}", terminal.child.process_id().unwrap()));
    terminal.assert_exits_and_restores();
}

#[test]
fn the_list_stays_responsive_while_a_download_hangs_and_x_cancels_it() {
    let mut sandbox = crate::haiku::sandbox();
    let server = Server::serving(&sandbox.path("demo/sources/Orchard"));
    let before = sandbox.files("root");
    server.set_handler(|request| {
        request.path.ends_with(".hpkg").then(|| Reply::Stall(vec![0; 300], 10))
    });
    sandbox.options = format!("--root root --source {}", server.url);
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal
        .wait_for("almanac")
        .press_and_wait("i", "y apply")
        .press_and_wait("y", "x cancel")
        .press_and_wait("G", "tzbook")
        .press_and_wait("\r", "Time zone rules")
        .press_and_wait("x", "Cancelled");
    assert!(before == sandbox.files("root"));
    // The cancelled request is back in the queue.
    terminal
        .press_and_wait("q", "Quit and discard")
        .press_and_wait("y", "")
        .assert_exits_and_restores();
}

#[test]
fn the_cached_index_and_its_age_are_shown_while_the_server_stalls() {
    let (sandbox, server, _) = crate::network::served_sandbox();
    sandbox.run_ok("refresh");
    sandbox.write("c.toml", "timeout = 600");
    server.set_handler(|_| Some(Reply::Stall(vec![0; 9], 0)));
    let mut terminal = Terminal::start(&sandbox, &PAWL, "");
    terminal
        .wait_for("x cancel")
        .wait_for("index under a minute old")
        .press_and_wait("/pressure", "easel");
    terminal.press_and_wait("\rq", "").assert_exits_and_restores();
}

#[test]
fn the_browser_suspends_for_a_password_prompt_and_resumes() {
    let mut sandbox = crate::kiss::sandbox();
    let pawl = crate::kiss_builds::require_password(&mut sandbox);
    let mut terminal = Terminal::start(&sandbox, &pawl, "");
    terminal.wait_for("layout").press_and_wait("i", "y apply").press_and_wait("y", "Password:");
    assert!(!terminal.with_screen(vt100::Screen::alternate_screen));
    terminal
        .press_and_wait("sesame\r", "Installed layout")
        .press_and_wait("q", "")
        .assert_exits_and_restores();
    assert!(sandbox.exists("root/usr/sbin"));
}

#[test]
fn a_command_asks_for_confirmation_on_a_terminal() {
    let sandbox = Sandbox::demo("Haiku");
    let answer = |keys, expected| {
        Terminal::start(&sandbox, &PAWL, "install tzbook")
            .wait_for("[y/N]")
            .press_and_wait(keys, expected)
            .wait_for_success()
    };
    assert!(!answer("\r", "nothing was changed"));
    assert!(answer("y\r", "Done."));
}

#[test]
fn unpack_and_mirror_ask_only_before_they_replace_something() {
    for (line, folder) in [("unpack app out", "out"), ("mirror stick", "stick")] {
        let sandbox = Sandbox::new("--source repo");
        let file = format!("{folder}/apps/app.lua");
        sandbox.add_claw_package("app", 1, &[], &["apps/app.lua"]);
        assert!(Terminal::start(&sandbox, &PAWL, line).wait_for_success());
        sandbox.write(&file, "mine");
        sandbox.add_claw_package("app", 2, &[], &["apps/app.lua"]);
        for (keys, expected, contents) in
            [("\r", "nothing was changed", "mine"), ("y\r", "rescued", "app 2")]
        {
            let mut terminal = Terminal::start(&sandbox, &PAWL, line);
            let succeeds =
                terminal.wait_for("[y/N]").press_and_wait(keys, expected).wait_for_success();
            assert_eq!((succeeds, &*sandbox.read(&file)), (keys != "\r", contents));
        }
    }
}

#[test]
#[ignore = "needs the corpus in PAWL_CORPUS"]
fn corpus_real_packages_are_installed_and_removed_from_folders_and_over_http() {
    let server = Server::serving(&corpus(""));
    for base in [corpus("").display().to_string(), format!("{}/", server.url)] {
        let sandbox = Sandbox::new(&format!(
            "--root root --source {base}haiku/ports --source {base}haiku/base"
        ));
        copy(&corpus("haiku/volume"), &sandbox.path("root"));
        Terminal::start(&sandbox, &PAWL, "").wait_for("1,472 packages").install_and_remove(
            "smplayer",
            |is_installed| {
                assert_eq!(
                    (
                        sandbox.installed().contains(&"smplayer".into()),
                        sandbox.installed().contains(&"mplayer".into())
                    ),
                    (is_installed, true)
                );
            },
        );
        let sandbox = Sandbox::new(&format!("--root root --source {base}claw/repo"));
        Terminal::start(&sandbox, &PAWL, "").wait_for("31 packages").install_and_remove(
            "app-claw",
            |is_installed| {
                assert_eq!(
                    (sandbox.exists("root/apps/app-claw.lua"), sandbox.exists("root/init.lua")),
                    (is_installed, true)
                );
            },
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn an_idle_browser_has_nothing_open_on_a_target() {
    let sandbox = Sandbox::new("");
    sandbox.run_ok("demo demo");
    let mut terminal = Terminal::start(&sandbox, &PAWL, "--config demo/config.toml");
    terminal
        .wait_for("almanac")
        .press_and_wait("/almanac\ri", "y apply")
        .press_and_wait("y", "Done");
    terminal
        .press_and_wait("\r2", "burrow")
        .press_and_wait("3", "app-chat")
        .press_and_wait("4", "toolbox");
    let open = || {
        let files = std::fs::read_dir(format!("/proc/{}/fd", terminal.child.process_id().unwrap()));
        let paths = files.unwrap().filter_map(|entry| entry.ok()?.path().read_link().ok());
        paths.filter(|path| path.to_string_lossy().contains("/demo/")).collect::<Vec<_>>()
    };
    eventually(|| format!("{:?} to be closed", open()), || open().is_empty());
    terminal.press_and_wait("q", "").assert_exits_and_restores();
}

#[test]
fn the_browser_finds_minecraft_and_dosbox_disks_without_configuration() {
    let sandbox = Sandbox::new("");
    sandbox.run_ok("demo demo");
    let disks =
        "home/.local/share/PrismLauncher/instances/Tekkit/minecraft/saves/Isle/opencomputers";
    copy(&sandbox.path("demo/targets/claw"), &sandbox.path(format!("{disks}/7f3a")));
    copy(&sandbox.path("demo/targets/svardos"), &sandbox.path("home/old games"));
    let commands = "[autoexec]\r\nmount a ~/gone\r\n@MOUNT C \"~/old games\" -freesize 100\r\n";
    sandbox.write("home/.dosbox/dosbox-0.74-3.conf", commands);
    sandbox.run_with_exit_code(2, "list").assert_prints("this command needs a target");
    Terminal::start(&sandbox, &PAWL, "")
        .wait_for("old games")
        .wait_for("scribe")
        .press_and_wait("]", "7f3a")
        .press_and_wait("a", "one that was found on this machine")
        .press_and_wait("\x1b[B\x1b[B\r", "KittenOS, with")
        .press_and_wait("\x03", "")
        .assert_exits_and_restores();
}

#[test]
fn ctrl_z_and_sigtstp_give_the_terminal_to_the_shell_until_fg() {
    let sandbox = Sandbox::with_demo_files("");
    let browse = format!("'{}' --root demo/targets/svardos", *PAWL);
    let pause = |label: &str| format!("echo {label}; read line; fg");
    sandbox.write(
        "jobs.sh",
        format!(
            "set -m; sh -c \"echo \\$\\$ > pid; exec {browse}\"; {}; {}",
            pause("first stop"),
            pause("second stop")
        ),
    );
    let mut terminal = Terminal::start(&sandbox, "sh", "jobs.sh");
    terminal.wait_for("scribe").press_and_wait("\x1a", "first stop").press_and_wait("\r", "q quit");
    sandbox.shell("kill -TSTP $(cat pid)");
    terminal.wait_for("second stop").press_and_wait("\r", "q quit").press_and_wait("?", "Help");
    terminal.press_and_wait("q", "").assert_exits_and_restores();
}
