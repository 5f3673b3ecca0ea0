//! Takes over the terminal, lends it out, and gives it back however pawl ends.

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

struct InputReader {
    stop: Arc<AtomicBool>,
    thread: JoinHandle<()>,
}

impl InputReader {
    /// On Unix it blocks without a timeout, so an idle browser uses no CPU.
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

    /// Returns once the thread has stopped reading, or it would take part of a password.
    fn stop(self) {
        self.stop.store(true, Ordering::SeqCst);
        while !self.thread.is_finished() {
            platform::wake_terminal_reader();
            std::thread::sleep(std::time::Duration::from_millis(5));
        }
    }
}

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

/// A frame leaves in one write.
fn new_terminal() -> io::Result<Terminal<CrosstermBackend<BufWriter<Stdout>>>> {
    Terminal::new(CrosstermBackend::new(BufWriter::with_capacity(64 << 10, io::stdout())))
}

impl Screen {
    pub fn open(mouse: bool, sender: Sender<Message>) -> io::Result<Self> {
        let usual = std::panic::take_hook();
        let ours = std::thread::current().id();
        // A job's panic is caught, and shown as its failure.
        std::panic::set_hook(Box::new(move |panic| {
            if std::thread::current().id() == ours {
                restore_terminal();
                usual(panic);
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

    /// Gives the terminal back as the user had it, until the borrower drops the loan.
    pub fn suspend(&mut self, why: &str, borrower: &Sender<TerminalGuard>) -> io::Result<()> {
        self.input_reader.take().into_iter().for_each(InputReader::stop);
        restore_terminal();
        why.lines().for_each(|line| _ = writeln!(io::stdout(), "{}", escape_controls(line)));
        let (loan, returned) = channel::<()>();
        _ = borrower.send(Box::new(loan));
        _ = returned.recv();
        // A new one remembers nothing of the screen, so all of it is drawn again.
        self.terminal = new_terminal()?;
        enter_tui_mode(self.mouse_enabled)?;
        self.input_reader = Some(InputReader::spawn(self.sender.clone()));
        Ok(())
    }
}

impl Drop for Screen {
    fn drop(&mut self) {
        // Windows would give the shell's first key to a reader that is left waiting.
        if cfg!(windows) {
            self.input_reader.take().into_iter().for_each(InputReader::stop);
        }
        // A second leave would move the cursor back over the panic's message.
        if !std::thread::panicking() {
            restore_terminal();
        }
    }
}
