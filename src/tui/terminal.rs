//! Puts the terminal into full-screen mode, and restores it on exit, on a panic, and while another
//! program needs it.

use std::io::{self, BufWriter, Stdout, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::Sender;
use std::sync::mpsc::channel;
use std::thread::JoinHandle;

use crossterm::event::{
    DisableBracketedPaste, DisableMouseCapture, EnableBracketedPaste, EnableMouseCapture,
};
use crossterm::terminal::{
    Clear, ClearType, EnterAlternateScreen, LeaveAlternateScreen, disable_raw_mode, enable_raw_mode,
};
use crossterm::{cursor, execute};
use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;

use super::browser::{Browser, Message};
use crate::base::monitor::TerminalGuard;
use crate::base::platform;
use crate::base::text::escape_controls;

/// The thread that reads keys and mouse events and sends them to the main loop.
struct InputReader {
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl InputReader {
    /// Starts the thread. On Unix it blocks without a timeout, so an idle browser uses no CPU.
    fn spawn(sender: Sender<Message>) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = std::thread::spawn(move || {
            while !stopped.load(Ordering::SeqCst) {
                if matches!(
                    platform::TERMINAL_POLL_INTERVAL.map(crossterm::event::poll),
                    Some(Ok(false))
                ) {
                    continue;
                }
                let Ok(event) = crossterm::event::read() else {
                    return drop(sender.send(Message::Terminate));
                };
                _ = sender.send(Message::Input(event));
            }
        });
        Self { stop, thread }
    }

    /// Stops the thread and waits for it. Otherwise it could swallow part of a password that is
    /// meant for another program.
    fn stop(self) {
        self.stop.store(true, Ordering::SeqCst);
        while !self.thread.is_finished() {
            platform::wake_terminal_reader();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }
}

/// The terminal in full-screen mode. Dropping it restores the terminal.
pub struct Screen {
    terminal: Terminal<CrosstermBackend<BufWriter<Stdout>>>,
    mouse_enabled: bool,
    sender: Sender<Message>,
    input_reader: Option<InputReader>,
}

fn enter_tui_mode(mouse: bool) -> io::Result<()> {
    enable_raw_mode()?;
    execute!(io::stdout(), EnterAlternateScreen, Clear(ClearType::All))?;
    // Older Windows consoles have no bracketed paste.
    _ = execute!(io::stdout(), EnableBracketedPaste);
    if mouse { execute!(io::stdout(), EnableMouseCapture) } else { Ok(()) }
}

fn restore_terminal() {
    _ = execute!(io::stdout(), DisableBracketedPaste);
    _ = execute!(io::stdout(), DisableMouseCapture);
    _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
    _ = disable_raw_mode();
}

/// Creates a terminal whose buffer is large enough to send a frame in one write.
fn new_terminal() -> io::Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout())))
}

impl Screen {
    pub fn open(mouse: bool, sender: Sender<Message>) -> io::Result<Self> {
        let default_hook = std::panic::take_hook();
        let ui_thread = std::thread::current().id();
        // Restore the terminal only for a panic of the UI thread. The worker catches a job's panic
        // and reports it as that job's error.
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().id() == ui_thread {
                restore_terminal();
                default_hook(panic);
            }
        }));
        let mut screen =
            Self { terminal: new_terminal()?, mouse_enabled: mouse, sender, input_reader: None };
        enter_tui_mode(mouse)?;
        screen.input_reader = Some(InputReader::spawn(screen.sender.clone()));
        Ok(screen)
    }

    pub fn draw(&mut self, browser: &mut Browser) -> io::Result<()> {
        browser.prepare_frame(self.terminal.size()?);
        self.terminal.draw(|frame| browser.draw(frame)).map(drop)
    }

    /// Restores the terminal so that a job can run an interactive program such as sudo. Sends the
    /// job a guard, and blocks until the job drops it.
    pub fn hand_over(
        &mut self,
        reason: &str,
        guard_sender: &Sender<TerminalGuard>,
    ) -> io::Result<()> {
        self.while_restored(|| {
            reason.lines().for_each(|line| _ = writeln!(io::stdout(), "{}", escape_controls(line)));
            let (guard, guard_dropped) = channel::<()>();
            _ = guard_sender.send(Box::new(guard));
            _ = guard_dropped.recv();
        })
    }

    /// Gives the terminal back to the shell and stops the process, until it is continued.
    pub fn suspend(&mut self) -> io::Result<()> {
        if !platform::can_suspend() {
            return Ok(());
        }
        self.while_restored(platform::stop_until_continued)
    }

    /// Sets the terminal up again, since the shell may have reset it while pawl was stopped.
    pub fn resume(&mut self) -> io::Result<()> {
        // The input reader keeps running. A closed terminal also sends SIGCONT, and the reader
        // could not be stopped then.
        _ = disable_raw_mode();
        self.terminal = new_terminal()?;
        enter_tui_mode(self.mouse_enabled)
    }

    /// Runs `action` with the terminal in its normal mode, and then returns to full-screen mode.
    fn while_restored(&mut self, action: impl FnOnce()) -> io::Result<()> {
        if let Some(reader) = self.input_reader.take() {
            reader.stop();
        }
        restore_terminal();
        action();
        // A new `Terminal` has no memory of the old screen, so it redraws everything.
        self.terminal = new_terminal()?;
        enter_tui_mode(self.mouse_enabled)?;
        self.input_reader = Some(InputReader::spawn(self.sender.clone()));
        Ok(())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // On Windows, a reader that is still waiting would take the first key meant for the shell.
        if cfg!(windows)
            && let Some(reader) = self.input_reader.take()
        {
            reader.stop();
        }
        // The panic hook has already restored the terminal. Doing so again would move the cursor
        // back over the panic message.
        if !std::thread::panicking() {
            restore_terminal();
        }
    }
}
