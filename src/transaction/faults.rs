//! Makes the file operations of the current thread fail, for the tests.

use std::cell::RefCell;
use std::io;

use super::TargetPath;

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// One operation fails.
    Error(io::ErrorKind),
    /// That operation and all after it fail: on the disk, the same as a killed process.
    Death,
}

#[derive(Default)]
struct Injector {
    at: Option<(usize, Fault)>,
    trace: Option<Vec<String>>,
    like_fat: bool,
}

thread_local!(static INJECTOR: RefCell<Injector> = RefCell::default());

/// Runs `work` with a fault at its n-th operation. Also returns every operation that it tried.
pub fn inject<T>(at: Option<(usize, Fault)>, work: impl FnOnce() -> T) -> (T, Vec<String>) {
    INJECTOR.with_borrow_mut(|injector| (injector.at, injector.trace) = (at, Some(Vec::new())));
    let result = work();
    (result, INJECTOR.with_borrow_mut(|injector| injector.trace.take().unwrap_or_default()))
}

/// From now on this thread's file systems have no hard links, symbolic links or modes.
pub fn behave_like_fat() {
    INJECTOR.with_borrow_mut(|injector| injector.like_fat = true);
}

pub(super) fn operation(verb: &str, path: &TargetPath) -> io::Result<()> {
    INJECTOR.with_borrow_mut(|injector| {
        let Some(trace) = &mut injector.trace else { return Ok(()) };
        let number = trace.len();
        trace.push(format!("{verb} {path}"));
        match injector.at {
            Some((at, Fault::Error(kind))) if number == at => Err(kind.into()),
            Some((at, Fault::Death)) if number >= at => Err(io::Error::other("the process died")),
            _ => Ok(()),
        }
    })
}

pub(super) fn supports_links() -> io::Result<()> {
    let like_fat = INJECTOR.with_borrow(|injector| injector.like_fat);
    if like_fat { Err(io::ErrorKind::PermissionDenied.into()) } else { Ok(()) }
}
