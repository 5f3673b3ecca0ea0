//! Reads many contents on one thread, while others work on them.

use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Mutex, PoisonError};

use super::content::Content;
use crate::base::{Error, Monitor, Result, join_scoped_thread};

/// Fewer are done before the threads would have started.
const MIN_PARALLEL_FILES: usize = 100;
/// The file system's locks let no more get on.
const MAX_THREADS: usize = 4;
/// A larger file is not held in memory, and is worked on where it is read.
const BATCH_BYTES: u64 = 1 << 20;
/// Neighbours stay together, so that two threads seldom wait for one folder.
const BATCH_FILES: usize = 128;

/// Contents, each with the positions that it has.
type Batch = Vec<(Vec<usize>, Vec<u8>)>;

/// Like `Content::read_each`, in any order. Returns all that `visit` has.
pub(super) fn read_each_parallel<T: Send>(
    contents: &[&Content],
    monitor: &Monitor,
    visit: impl Fn(&[usize], &mut dyn Read) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let mut done = Vec::new();
    if contents.len() < MIN_PARALLEL_FILES {
        Content::read_each(contents, monitor, |users, reader| {
            visit(users, reader).map(|one| done.push(one))
        })?;
        return Ok(done);
    }
    let (sender, batches) = sync_channel::<Batch>(MAX_THREADS);
    let has_failed = AtomicBool::new(false);
    let batches = Mutex::new(batches);
    let next = |batches: &Mutex<Receiver<Batch>>| {
        batches.lock().unwrap_or_else(PoisonError::into_inner).recv().ok()
    };
    let work = || {
        let mut results = Vec::new();
        // After a failure it goes on taking batches, so that the reader is never left waiting.
        while let Some(batch) = next(&batches) {
            for (users, bytes) in batch.iter().take_while(|_| !has_failed.load(Ordering::Relaxed)) {
                results.push(
                    visit(users, &mut &bytes[..])
                        .inspect_err(|_| has_failed.store(true, Ordering::Relaxed)),
                );
            }
        }
        results
    };
    let (read, results) = std::thread::scope(|scope| {
        let threads: Vec<_> =
            (0..rayon::current_num_threads().min(MAX_THREADS)).map(|_| scope.spawn(work)).collect();
        let mut batch = Batch::new();
        let mut held = 0;
        let read = Content::read_each(contents, monitor, |users, reader| {
            let size = contents[users[0]].size();
            if has_failed.load(Ordering::Relaxed) {
                return Err(Error::cancelled());
            } else if size > BATCH_BYTES {
                return visit(users, reader).map(|one| done.push(one));
            }
            let mut bytes = Vec::with_capacity(size as usize);
            monitor.copy(reader, &mut bytes)?;
            batch.push((users.to_vec(), bytes));
            held += size;
            if held >= BATCH_BYTES || batch.len() >= BATCH_FILES {
                _ = sender.send(std::mem::take(&mut batch));
                held = 0;
            }
            Ok(())
        });
        _ = sender.send(batch);
        drop(sender);
        let results = threads.into_iter().flat_map(join_scoped_thread);
        (read, results.collect::<Result<Vec<_>>>())
    });
    done.extend(results?);
    read.map(|()| done)
}
